# The compiled functions have the signatures of their twins.
from .._reference.triangles import best_in_triangles as best_in_triangles
