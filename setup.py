"""Builds every ``.pyx`` file in the package; all other settings are in pyproject.toml."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

_VECTORISE = ["-fno-math-errno", "-fno-trapping-math"]  # neither changes a value
# Without fused multiply-add, a score rounds the same way on every processor.
GCC_FLAGS = ["-O3", "-g0", "-std=c++17", "-ffp-contract=off", "-fwrapv", *_VECTORISE]
MSVC_FLAGS = ["/O2", "/std:c++17"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}
# With Python 3.11's stable ABI, one wheel serves every later Python. Free-threaded ones lack it.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")
KERNELS = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[source.parent.as_posix()],
        language="c++",
        extra_compile_args=MSVC_FLAGS if sys.platform == "win32" else GCC_FLAGS,
        py_limited_api=STABLE_ABI,
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
    )
    for source in sorted(Path("napari_activeedge").rglob("*.pyx"))
]


class BuildKernels(build_ext):
    """Translates to C++ only when compiling, so that an sdist holds the sources alone."""

    def run(self) -> None:
        super().run()
        if STABLE_ABI:
            self.remove_single_version_builds()

    def build_extensions(self) -> None:
        translated = cythonize(self.extensions, build_dir="build", compiler_directives=DIRECTIVES)
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def remove_single_version_builds(self) -> None:
        """Python prefers a file built for its own version, so an old one would hide the new."""
        for extension in self.extensions:
            name = extension.name.rpartition(".")[2] + sysconfig.get_config_var("EXT_SUFFIX")
            Path(self.get_ext_fullpath(extension.name)).with_name(name).unlink(missing_ok=True)


if __name__ == "__main__":  # scripts/check_cross.py imports the settings above
    setup(
        cmdclass={"build_ext": BuildKernels},
        ext_modules=KERNELS,
        options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
    )
