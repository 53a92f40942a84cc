# The compiled functions have the signatures of their twins.
from .._reference.frames import best_frame as best_frame
