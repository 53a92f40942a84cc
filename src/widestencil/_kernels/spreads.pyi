# The compiled functions have the signatures of their twins.
from .._reference.spreads import spreads as spreads
