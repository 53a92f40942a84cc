# The compiled functions have the signatures of their twins.
from .._reference.search import annuli as annuli
from .._reference.search import arrange as arrange
from .._reference.search import index as index
from .._reference.search import neighbour_distance as neighbour_distance
from .._reference.search import unmarked as unmarked
