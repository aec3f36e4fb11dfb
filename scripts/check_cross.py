"""Compiles the kernels for Windows, macOS and ARM Linux, and runs their tests for ARM in qemu.

It takes minutes, so it is no part of CI. docs/developers.md says what it needs and what it shows.
"""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from Cython.Build import cythonize
from setuptools import Extension

ROOT = Path(__file__).resolve().parents[1]
ARM_LIBC = Path("/usr/aarch64-linux-gnu")
# Two dependencies have no wheel for ARM Linux, so the methods that need the first are left out.
NO_ARM_WHEEL = ("bioimage-cpp", "pyamg")
NOT_ON_ARM = "not test_cuts and not multicut and not -exact]"
UNUSED_BY_KERNELS = ("napari", "magicgui", "pyqtgraph", "qtpy", "superqt", "onnx")


class Target(NamedTuple):
    zig: str  #: the compiler's name for the system
    conda: str  #: conda-forge's name for it
    headers: str  #: where its Python keeps them
    suffix: str
    flags: tuple[str, ...]  #: "{python}" stands for the folder of its Python


# What is never run is not optimised, to save time.
TARGETS = {
    "windows": Target(
        "x86_64-windows-gnu", "win-64", "include", ".pyd", ("-O0", "{python}/libs/python3.lib")
    ),
    "macos": Target(
        "aarch64-macos.11.0",
        "osx-arm64",
        "include/python3.11",
        ".abi3.so",
        ("-O0", "-undefined", "dynamic_lookup"),
    ),
    "arm": Target("aarch64-linux-gnu.2.28", "linux-aarch64", "include/python3.11", ".abi3.so", ()),
}


def run(*command: str | Path, folder: Path = ROOT) -> None:
    words = [str(word) for word in command]
    if subprocess.call(words, cwd=folder):
        sys.exit(f"This failed, for the reason above: {' '.join(words)}")


def check_tools(names: list[str]) -> None:
    if not find_spec("ziglang"):
        sys.exit(f"The cross compiler is missing. Run: {sys.executable} -m pip install ziglang")
    if not shutil.which("micromamba"):
        sys.exit("micromamba, which fetches the other systems' Python, is missing. Install it.")
    has_libraries = (ARM_LIBC / "lib" / "libstdc++.so.6").exists()
    if "arm" in names and not (shutil.which("qemu-aarch64") and has_libraries):
        sys.exit(
            "ARM cannot be emulated. Run: sudo apt-get install qemu-user libstdc++6-arm64-cross"
        )


def fetch_python(target: Target, work: Path) -> Path:
    """The target's own Python, as its headers differ from this system's."""
    folder = work / f"python-{target.conda}"
    if not (folder / target.headers / "Python.h").exists():
        options = ["--quiet", "--yes", "--no-pyc", "--override-channels", "--channel=conda-forge"]
        run(
            "micromamba",
            "create",
            *options,
            "--platform",
            target.conda,
            "-p",
            folder,
            "python=3.11",
        )
    return folder


def compile_kernel(
    kernel: Extension, flags: list[str], target: Target, python: Path, tree: Path
) -> None:
    output = tree / (kernel.name.replace(".", "/") + target.suffix)
    output.parent.mkdir(parents=True, exist_ok=True)
    run(
        *(sys.executable, "-m", "ziglang", "c++", "-target", target.zig, "-shared", "-fPIC"),
        "-fno-sanitize=undefined",  # zig adds these checks at -O0, unlike other compilers
        *(f"-D{name}={value}" for name, value in kernel.define_macros),
        *(f"-I{folder}" for folder in [*kernel.include_dirs, python / target.headers]),
        *kernel.sources,
        *flags,
        *(flag.format(python=python) for flag in target.flags),
        *("-o", output),
    )


def fetch_arm_libraries(python: Path) -> None:
    folder = python / "lib" / "python3.11" / "site-packages"
    if (folder / "pytest").exists():
        return
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    left_out = NO_ARM_WHEEL + UNUSED_BY_KERNELS
    libraries = [line for line in project["dependencies"] if not line.startswith(left_out)]
    run(
        *(sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--target", folder),
        *("--only-binary=:all:", "--python-version=3.11"),
        *(f"--platform=manylinux{age}_aarch64" for age in ("2014", "_2_26", "_2_27", "_2_28")),
        *(*libraries, "hypothesis", "pytest"),
    )


def run_tests_on_arm(python: Path, tree: Path) -> None:
    """Lay the Python code and the tests beside the kernels in ``tree``, and run them there."""
    fetch_arm_libraries(python)
    built_here = shutil.ignore_patterns("*.so", "__pycache__")
    for folder in ("napari_activeedge", "tests"):
        shutil.copytree(ROOT / folder, tree / folder, ignore=built_here, dirs_exist_ok=True)
    shutil.copy(ROOT / "pyproject.toml", tree)
    emulated = ["qemu-aarch64", "-cpu", "cortex-a72", "-L", ARM_LIBC, python / "bin" / "python3.11"]
    # Isolated, so that it cannot import this system's build of the package.
    run(*emulated, "-I", ROOT / "scripts" / "kernel_tests.py", "-k", NOT_ON_ARM, folder=tree)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TARGETS, help="check one system")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "cross", help="for downloads")
    options = parser.parse_args()
    names, work = [options.only] if options.only else list(TARGETS), options.work.absolute()
    check_tools(names)

    os.chdir(ROOT)
    build = runpy.run_path("setup.py")
    kernels = cythonize(
        build["KERNELS"], build_dir="build", compiler_directives=build["DIRECTIVES"]
    )
    for name in names:
        target, tree = TARGETS[name], work / name
        python = fetch_python(target, work)
        shutil.rmtree(tree, ignore_errors=True)
        for kernel in kernels:
            compile_kernel(kernel, build["GCC_FLAGS"], target, python, tree)
        print(f"{len(kernels)} kernels compile and link for {target.zig}.", flush=True)
        if name == "arm":
            run_tests_on_arm(python, tree)


if __name__ == "__main__":
    main()
