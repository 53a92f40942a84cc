# The compiled functions have the signatures of their twins.
from .._reference.slopes import least_slope as least_slope
