# The compiled functions have the signatures of their twins.
from .._reference.walls import blocked as blocked
