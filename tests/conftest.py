import os
from functools import cache

import pytest

os.environ["MPLBACKEND"] = "agg"
# Before NumPy is imported. Idle BLAS threads spin, and take the cores from the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from clouds import CLOUDS


@cache
def _named(name):
    return CLOUDS[name]()


@pytest.fixture(params=CLOUDS)
def cloud(request):
    return _named(request.param)
