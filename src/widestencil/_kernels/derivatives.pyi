# The compiled functions have the signatures of their twins.
from .._reference.derivatives import differences as differences
from .._reference.derivatives import directional as directional
