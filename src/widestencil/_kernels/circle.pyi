# The compiled functions have the signatures of their twins.
from .._reference.circle import connect as connect
