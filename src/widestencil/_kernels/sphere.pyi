# The compiled functions have the signatures of their twins.
from .._reference.sphere import connect as connect
