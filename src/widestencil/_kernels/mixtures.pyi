# The compiled functions have the signatures of their twins.
from .._reference.mixtures import best_mixture as best_mixture
