"""Builds every ``.pyx`` file in the package; all other settings are in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

_VECTORISE = ["-fno-math-errno", "-fno-trapping-math"]  # neither changes a value
# Without fused multiply-add, a score rounds the same way on every processor.
FLAGS = (
    ["/O2", "/std:c++17"]
    if sys.platform == "win32"
    else ["-O3", "-g0", "-std=c++17", "-ffp-contract=off", "-fwrapv", *_VECTORISE]
)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}


class BuildKernels(build_ext):
    """Translates to C++ only when compiling, so that an sdist holds the sources alone."""

    def build_extensions(self) -> None:
        translated = cythonize(self.extensions, build_dir="build", compiler_directives=DIRECTIVES)
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=[
        Extension(
            ".".join(source.with_suffix("").parts),
            [source.as_posix()],
            include_dirs=[source.parent.as_posix()],
            language="c++",
            extra_compile_args=FLAGS,
        )
        for source in sorted(Path("napari_activeedge").rglob("*.pyx"))
    ],
)
