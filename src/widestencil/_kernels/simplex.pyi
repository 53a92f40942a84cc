# The compiled functions have the signatures of their twins.
from .._reference.simplex import linprog as linprog
