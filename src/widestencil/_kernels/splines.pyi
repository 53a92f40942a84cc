# The compiled functions have the signatures of their twins.
from .._reference.splines import spline_weights as spline_weights
