# The compiled functions have the signatures of their twins.
from .._reference.marching import march as march
