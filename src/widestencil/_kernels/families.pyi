# The compiled functions have the signatures of their twins.
from .._reference.families import family_values as family_values
from .._reference.families import mix_rows as mix_rows
