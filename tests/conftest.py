import os
from functools import cache

import pytest
from clouds import CLOUDS

os.environ["MPLBACKEND"] = "agg"


@cache
def _named(name):
    return CLOUDS[name]()


@pytest.fixture(params=CLOUDS)
def cloud(request):
    return _named(request.param)
