"""Installs what the window needs in an environment of its own, and opens it.

This is `make run`, and the one command on Windows: py scripts/run.py
It takes --venv, --qt, --extras and --torch-index, which docs/install.md describes. All other
arguments go to `activeedge gui`.
"""

# This file must also load in Python 3.9, which comes with macOS, to say that it is too old.
import argparse
import os
import platform
import re
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NO_DISPLAY, INTERRUPTED = 3, 130  # exit statuses of activeedge
NAME_ONE = "Name one, as in 'make run PYTHON=python3.13' or, on Windows, 'py -3.13 scripts/run.py'."
#: The optional parts, and what is missing without each.
EXTRAS = {
    "formats": "N5, precomputed, NIfTI, NRRD and remote stores cannot be read",
    "network": "no network can be trained; the built-in one still works",
    "packages": "bioimage.io packages cannot be run",
}
COMPILERS = {
    "win32": "install Microsoft's Build Tools for Visual Studio, with 'Desktop development "
    "with C++'",
    "darwin": "run 'xcode-select --install'",
    "linux": "install g++ and Python's headers, as in 'sudo apt-get install g++ python3-dev'",
}


class Environment:
    """A virtual environment. Files in its folder record what is installed, as for the Makefile."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")

    def run(self, *arguments: str) -> int:
        return subprocess.call([str(self.python), *arguments])

    def activeedge(self, *arguments: str) -> int:
        # Ctrl+C reaches activeedge too. Were it raised here, subprocess would kill it in mid-save.
        before = signal.signal(signal.SIGINT, lambda *_: None)
        try:
            return subprocess.call([str(self.python.with_stem("activeedge")), *arguments])
        finally:
            signal.signal(signal.SIGINT, before)

    def pip_install(self, *arguments: str) -> bool:
        return self.run("-m", "pip", "install", "--disable-pip-version-check", *arguments) == 0

    def is_current(self, stamp: str, sources: list[Path]) -> bool:
        """Whether the step that leaves this file has been done since its sources changed."""
        file = self.folder / stamp
        return file.exists() and all(s.stat().st_mtime <= file.stat().st_mtime for s in sources)

    def create(self) -> None:
        # A creation that failed leaves a Python without pip.
        if self.python.exists() and any(self.python.parent.glob("pip*")):
            return
        check_onnx_runtime_exists()
        if subprocess.call([sys.executable, "-m", "venv", str(self.folder)]):
            sys.exit(
                f"No environment could be made in {self.folder}; the reason is above. "
                "On Debian or Ubuntu, 'sudo apt-get install python3-venv' may be the fix."
            )

    def install_package(self, binding: str) -> None:
        sources = [ROOT / "pyproject.toml", ROOT / "setup.py"]
        for pattern in ("*.pyx", "*.pxd", "*.h"):
            sources += (ROOT / "napari_activeedge").rglob(pattern)
        if self.is_current("built", sources):
            return
        chosen = self.folder / "binding"
        binding = binding or (chosen.read_text().strip() if chosen.exists() else "qt")
        if not self.pip_install("--editable", f"{ROOT}[{binding}]"):
            sys.exit(
                "The installation failed; pip's reason is above. If it found no C++ compiler, "
                f"{COMPILERS.get(sys.platform, 'install one')}. Then run this again. "
                "A wheel needs no compiler: see docs/install.md."
            )
        chosen.write_text(binding + "\n")
        (self.folder / "built").touch()

    def try_extra(self, extra: str, torch_index: str) -> None:
        """Install an optional part, or say what is missing without it."""
        import tomllib

        settings = ROOT / "pyproject.toml"
        if any(self.is_current(stamp, [settings]) for stamp in ("installed", f"extra-{extra}")):
            return
        if extra == "network":
            self.run(str(ROOT / "scripts" / "cpu_torch.py"), torch_index)
        # Naming the libraries, and not the package, saves compiling the kernels again.
        project = tomllib.loads(settings.read_text(encoding="utf-8"))["project"]
        if self.pip_install(*project["dependencies"], *project["optional-dependencies"][extra]):
            (self.folder / f"extra-{extra}").touch()
        else:
            print(f"Going on without the extra '{extra}', so {EXTRAS[extra]}.", file=sys.stderr)


def check_python() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"Python 3.11 or later is needed, not {platform.python_version()}. {NAME_ONE}")


def check_onnx_runtime_exists() -> None:
    """pip would only list the versions that do not fit, after making an unusable environment."""
    if (sys.platform, platform.machine()) == ("darwin", "x86_64") and sys.version_info >= (3, 14):
        sys.exit(f"On an Intel Mac, ONNX Runtime needs Python 3.11, 3.12 or 3.13. {NAME_ONE}")


def extras_for(arguments: list[str]) -> set[str]:
    """The optional parts that these arguments of activeedge call for, as far as names tell."""
    extras = set()
    for argument in arguments:
        option, _, value = argument.partition("=")
        if option == "--membrane-model":
            extras.add("packages")
        place = value if option.startswith("--") else argument
        by_name = re.search(r"://|\.(n5|nii|nrrd|nhdr|h5|hdf5?)\b", place, re.IGNORECASE)
        precomputed = place and os.path.isfile(os.path.join(place, "info"))
        if by_name or precomputed:
            extras.add("formats")
    return extras


def parse(words: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """This script's options, and the arguments for activeedge."""
    parser = argparse.ArgumentParser(allow_abbrev=False, add_help=False)
    parser.add_argument("--venv", type=Path, default=ROOT / ".venv")
    parser.add_argument("--qt", choices=("qt", "pyqt5", "pyqt6"))
    parser.add_argument("--extras", default="")
    parser.add_argument("--torch-index", default="")
    options, arguments = parser.parse_known_args(words)
    options.extras = set(options.extras.replace(",", " ").split())
    for extra in options.extras - set(EXTRAS):
        parser.error(f"there is no extra '{extra}'; choose from {', '.join(EXTRAS)}")
    return options, arguments


def main(words: list[str]) -> int:
    check_python()
    options, arguments = parse(words)
    environment = Environment(options.venv.absolute())
    environment.create()
    environment.install_package(options.qt)
    for extra in sorted(options.extras | extras_for(arguments)):
        environment.try_extra(extra, options.torch_index)
    status = environment.activeedge("gui", *arguments)
    if status != NO_DISPLAY or arguments:
        return status
    print("Running the same loop on the synthetic sample, with simulated answers.", flush=True)
    return environment.activeedge("simulate")


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
