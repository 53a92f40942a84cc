# The compiled functions have the signatures of their twins.
from .._reference.subgradients import subgradient_shift as subgradient_shift
