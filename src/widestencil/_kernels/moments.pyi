# The compiled functions have the signatures of their twins.
from .._reference.moments import positive_weights as positive_weights
