"""A bioimage.io package: checked, loaded, and run on one tile with its own processing."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ActiveEdgeError, InputError
from ..messages import Message, Option

_HALO = {"z": 4, "y": 32, "x": 32}  # if the package states none
_TILE = {2: {"y": 768, "x": 768}, 3: {"z": 64, "y": 160, "x": 160}}
_LETTERS = {"batch": "b", "channel": "c"}


@dataclass(frozen=True)
class Tiling:
    """How one axis is cut into tiles."""

    step: int  #: from one tile to the next
    halo: int
    trim: int  #: what the network itself takes off each side
    least: int  #: its input's length is this, plus a multiple of ``multiple``
    multiple: int

    def length(self, wanted: int) -> int:
        more = -(-max(wanted - self.least, 0) // self.multiple) if self.multiple else 0
        return self.least + more * self.multiple


def open_package(path: str, trusted: bool) -> "Package":
    return _load(path, trusted, _found(path).stat().st_mtime_ns)


def _found(path: str) -> Path:
    """The file that describes a package."""
    if Path(path).is_file():
        return Path(path)
    for pattern in ("bioimageio.yaml", "rdf.yaml", "*.bioimageio.yaml"):
        for description in sorted(Path(path).glob(pattern)):
            return description
    raise InputError(
        f"There is no bioimage.io package at {path}. Name its folder, zip or YAML file."
    )


@lru_cache(maxsize=2)
def _load(path: str, trusted: bool, modified: int) -> "Package":
    try:
        import bioimageio.core  # noqa: F401
    except ImportError:
        raise ActiveEdgeError(
            "Running a bioimage.io package needs 'pip install bioimageio.core onnxruntime', or "
            "this package's extra 'packages'."
        ) from None
    try:
        return Package(path, trusted)
    except ActiveEdgeError:
        raise
    except Exception as error:  # its readers and runtimes raise every kind
        raise _unusable(path, error) from error


def _unusable(path: str, fault: object) -> InputError:
    reason = " ".join(str(fault).split())[:300].rstrip(".")
    return InputError(f"The package {path} cannot be used: {reason}. Choose another.")


class Package:
    """A package that has been checked, and its network, loaded."""

    def __init__(self, path: str, trusted: bool) -> None:
        from bioimageio.core.backends import create_model_adapter
        from bioimageio.spec import load_description

        self._path = path
        described: Any = load_description(
            _found(path), format_version="latest", perform_io_checks=False
        )
        if not hasattr(described, "weights") or not hasattr(described.weights, "onnx"):
            errors = [error.msg for error in described.validation_summary.errors]
            raise _unusable(path, errors[0] if errors else "it is not a model")
        if len(described.inputs) != 1 or getattr(described.inputs[0], "output_of", None):
            raise _unusable(path, "it needs other inputs than the image")
        self._described, self._input, self._output = (
            described,
            described.inputs[0],
            described.outputs[0],
        )
        steps = [
            *self._input.preprocessing,
            *(s for o in described.outputs for s in o.postprocessing),
        ]
        runs_code = any(
            step.id in ("custom", "stardist_postprocessing", "cellpose_flow_dynamics")
            for step in steps
        )
        if not trusted and (runs_code or described.weights.onnx is None):
            why = "has its own processing code" if runs_code else "has no ONNX weights"
            text = f"The package {path} {why}, so running it would run its author's code. "
            raise InputError(
                Message(text, "If you trust them, give ", Option("trust_model", True), ".")
            )

        self._letters = [
            [_LETTERS.get(a.type, str(a.id)) for a in t.axes] for t in (self._input, self._output)
        ]
        space = [{*letters} - {"b", "c"} for letters in self._letters]
        if space[0] != space[1] or space[0] not in ({*"yx"}, {*"zyx"}):
            raise _unusable(path, "it does not make an image of the axes y, x or z, y, x")
        self.flat = "z" not in space[0]
        self.channels, self.outputs = (
            next((axis.size for axis in tensor.axes if axis.type == "channel"), 1)
            for tensor in (self._input, self._output)
        )
        self.axes = [self._axis(letter) for letter in "zyx"]
        formats: Any = ("onnx",) if described.weights.onnx else None
        self._adapter = create_model_adapter(described, weight_format_priority_order=formats)

    def _axis(self, letter: str) -> Tiling:
        if letter not in self._letters[0]:
            return Tiling(1, 0, 0, 1, 0)
        given, made = (
            t.axes[letters.index(letter)]
            for t, letters in zip((self._input, self._output), self._letters, strict=True)
        )
        size = given.size
        if hasattr(size, "axis_id"):  # as long as another axis
            size = next(axis.size for axis in self._input.axes if axis.id == size.axis_id)
        least, multiple = (size, 0) if isinstance(size, int) else (size.min, size.step)
        if made.scale != given.scale:
            raise _unusable(self._path, "its output has another scale than its input")
        trim = (
            least - made.size if isinstance(made.size, int) else -getattr(made.size, "offset", 0)
        ) // 2
        halo = getattr(made, "halo", None) or _HALO[letter]
        if not multiple:
            halo = min(halo, (least - 2 * trim) // 4)
            return Tiling(least - 2 * trim - 2 * halo, halo, trim, least, 0)
        # Whole multiples keep the network's coarser levels in the same place in every tile.
        step, halo = (-(-n // multiple) * multiple for n in (_TILE[3 - self.flat][letter], halo))
        return Tiling(step, halo, trim, least, multiple)

    def pipeline(self, values: np.ndarray) -> Any:
        """The package's steps, with the statistics that they need taken from ``values``."""
        from bioimageio.core import create_prediction_pipeline
        from bioimageio.core.proc_setup import get_requried_measures
        from bioimageio.core.stat_calculators import compute_measures

        needed = get_requried_measures(self._described).pre
        known = compute_measures(needed, [self._sample(values)]) if needed else {}
        return create_prediction_pipeline(
            self._described, model_adapter=self._adapter, fixed_dataset_statistics=known
        )

    def run(self, pipeline: Any, values: np.ndarray) -> np.ndarray:
        """uint8 probabilities (z, y, x, c) for raw values (z, y, x, c)."""
        try:
            result = pipeline.predict_sample_without_blocking(
                self._sample(values), skip_input_padding=True, skip_output_cropping=True
            )
        except Exception as error:
            raise _unusable(self._path, error) from error
        tensor = result.members[self._output.id].transpose([axis.id for axis in self._output.axes])
        shares = _reordered(np.asarray(tensor.data), "".join(self._letters[1]), "zyxc")
        top = 255 if shares.dtype == np.uint8 and shares.max() > 1 else 1
        if not (shares.min() >= -0.01 and shares.max() <= 1.01 * top):
            raise _unusable(
                self._path,
                f"it gives values from {shares.min():g} to {shares.max():g}, not probabilities",
            )
        return (shares * (255 / top) + 0.5).clip(0, 255).astype(np.uint8)

    def _sample(self, values: np.ndarray) -> Any:
        from bioimageio.core import Sample, Tensor

        ordered = _reordered(values, "zyxc", "".join(self._letters[0])).astype(np.float32)
        tensor = Tensor(ordered, dims=[axis.id for axis in self._input.axes])
        return Sample(members={self._input.id: tensor}, stat={}, id=None)


def _reordered(values: np.ndarray, axes: str, wanted: str) -> np.ndarray:
    """The array with other axes; those that come or go have the length 1."""
    added = "".join(letter for letter in wanted if letter not in axes)
    return np.einsum(f"{axes}{added}->{wanted}", values.reshape(*values.shape, *[1] * len(added)))
