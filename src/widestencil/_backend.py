"""The one place where a backend is chosen.

Both backends are modules with the same functions. `_reference` documents them.
"""

from importlib import import_module
from types import ModuleType

from ._checks import one_of


def load(name: str) -> ModuleType:
    if one_of(name, "backend", ("compiled", "reference")) == "reference":
        return import_module("widestencil._reference")
    try:
        return import_module("widestencil._kernels")
    except ImportError as error:
        raise ImportError(
            f"widestencil's compiled extension is missing or broken ({error}). Reinstall the "
            'package, or pass Stencils(cloud, backend="reference"), which is much slower.'
        ) from error


def at_hand() -> ModuleType:
    """For geometry, which comes before any choice of backend."""
    try:
        return load("compiled")
    except ImportError:
        return load("reference")
