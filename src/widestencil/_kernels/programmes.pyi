# The compiled functions have the signatures of their twins.
from .._reference.programmes import cheapest as cheapest
