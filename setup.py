"""Build the Cython kernels. Set WIDESTENCIL_CHECKED=1 to build them with bounds checks."""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("WIDESTENCIL_CHECKED") == "1"
# One wheel serves every CPython from 3.11 on. Free-threaded builds have no stable ABI.
STABLE = not sysconfig.get_config_var("Py_GIL_DISABLED")
PACKAGE = "widestencil._kernels"
BUILD = "build/checked" if CHECKED else "build/release"

# Fused multiply-adds stay off: the walks need cross(a, b) == -cross(b, a) exactly, and the
# vector and scalar kernels must round alike. The last two flags let comparisons and square
# roots compile without branches, and change no result.
GNU_FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        if self.compiler.compiler_type != "msvc":
            for extension in self.extensions:
                extension.extra_compile_args = GNU_FLAGS
        super().build_extensions()


def extension(name: str, sources: list[str]) -> Extension:
    return Extension(
        f"{PACKAGE}.{name}",
        sources,
        include_dirs=["cython"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE else [],
        py_limited_api=STABLE,
        depends=["cython/vector.h", "cython/vector_loops.h"],
    )


kernels = [extension(p.stem, [p.as_posix()]) for p in sorted(Path("cython").glob("*.pyx"))]

setup(
    ext_modules=cythonize(
        [*kernels, extension("_shared", [])],
        build_dir=BUILD,
        include_path=["cython"],
        # One copy of Cython's memoryview code serves all the extensions.
        shared_utility_qualified_name=f"{PACKAGE}._shared",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
    options={
        "build": {"build_base": BUILD},
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": "cp311"} if STABLE else {},
    },
)
