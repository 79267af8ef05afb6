"""Builds the Cython kernels; everything else is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

OPTIMISE = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3"]
# No fused multiply-add, so that every processor rounds alike and a recording replays exactly.
FLAGS = (
    ["/O2", "/fp:precise"] if sys.platform == "win32" else [*OPTIMISE, "-g0", "-ffp-contract=off", "-fno-math-errno"]
)
KERNELS = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent)],
        depends=[str(header) for header in source.parent.glob("*.h")],
        extra_compile_args=FLAGS,
    )
    for package in ("modem", "psap", "harness")
    for source in sorted(Path(package).rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(KERNELS, build_dir="build/cython", language_level=3),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
