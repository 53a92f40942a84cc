# The compiled functions have the signatures of their twins.
from .._reference.eigenvalues import extremes as extremes
