# The compiled functions have the signatures of their twins.
from .._reference.facets import closest as closest
from .._reference.facets import crossings as crossings
from .._reference.facets import facet_tree as facet_tree
