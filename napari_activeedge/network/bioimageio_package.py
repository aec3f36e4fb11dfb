"""A bioimage.io package: checked, loaded, and run on one tile with its own processing."""

from dataclasses import dataclass
from functools import lru_cache, partial
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from .._work import thread_count
from ..errors import ActiveEdgeError, InputError
from ..messages import Message, Option, tell
from .onnx_sessions import onnx_session

_HALO = {"z": 4, "y": 32, "x": 32}  # if the package states none
_TILE = {2: {"y": 768, "x": 768}, 3: {"z": 32, "y": 128, "x": 128}}
_STEPS_WITH_CODE = ("custom", "stardist_postprocessing", "cellpose_flow_dynamics")
_LETTERS = {"batch": "b", "channel": "c"}
#: The library that runs each format of weights, by its title and its module; the best first.
_LIBRARIES = {
    "onnx": ("ONNX Runtime", "onnxruntime"),
    "pytorch_state_dict": ("PyTorch", "torch"),
    "torchscript": ("PyTorch", "torch"),
    "tensorflow_saved_model_bundle": ("TensorFlow", "tensorflow"),
    "keras_v3": ("Keras", "keras"),
    "keras_hdf5": ("TensorFlow", "tensorflow"),
}


@dataclass(frozen=True)
class Tiling:
    """How one axis is cut into tiles."""

    step: int  #: from one tile to the next
    halo: int
    trim: int  #: what the network itself takes off each side
    least: int  #: the input's length is this, plus a multiple of ``multiple``
    multiple: int

    def length(self, wanted: int) -> int:
        more = -(-max(wanted - self.least, 0) // self.multiple) if self.multiple else 0
        return self.least + more * self.multiple

    def covering(self, part: slice, length: int) -> list[slice]:
        """The tiles that meet a part of an axis of this length.

        With its halo, each starts at a multiple of ``step``. That keeps the network's coarser
        levels in the same place in all of them.
        """
        shift = self.halo if self.multiple else 0
        edges = [0, *range(self.step + shift, length - shift, self.step), length]
        return [slice(a, b) for a, b in pairwise(edges) if a < part.stop and b > part.start]


def open_package(path: str, trusted: bool, device: str | None = None) -> "Package":
    return _load(path, trusted, device, _found(path).stat().st_mtime_ns, thread_count())


def _found(path: str) -> Path:
    """The file that describes a package."""
    if Path(path).is_file():
        return Path(path)
    for pattern in ("bioimageio.yaml", "rdf.yaml", "*.bioimageio.yaml"):
        for description in sorted(Path(path).glob(pattern)):
            return description
    raise InputError(f"There is no bioimage.io package at {path}. Name its folder, zip or YAML.")


@lru_cache(maxsize=2)
def _load(path: str, trusted: bool, device: str | None, modified: int, threads: int) -> "Package":
    """Load a package. The last two arguments only tell the cache when to do so again."""
    try:
        import bioimageio.core  # noqa: F401
    except ImportError:
        fix = "'pip install bioimageio.core', or this plugin's extra 'packages'"
        raise ActiveEdgeError(f"Running a bioimage.io package needs {fix}.") from None
    try:
        return Package(path, trusted, device)
    except ActiveEdgeError:
        raise
    except Exception as error:  # the library's readers and runtimes raise every kind
        raise _unusable(path, error) from error


def _unusable(path: str, fault: object) -> InputError:
    reason = " ".join(str(fault).split())[:300].rstrip(".")
    return InputError(f"The package {path} cannot be used: {reason}. Choose another.")


def _runnable_formats(path: str, weights: Any) -> Any:
    """The formats of a package's weights that can run here. If it has ONNX, no other is tried."""
    offered = ["onnx"] if weights.onnx else [f for f in _LIBRARIES if getattr(weights, f, None)]
    if not offered:
        raise _unusable(path, "its weights are in no format that runs in Python")
    if runnable := [name for name in offered if find_spec(_LIBRARIES[name][1])]:
        return runnable
    title, module = _LIBRARIES[offered[0]]
    raise ActiveEdgeError(f"The package {path} needs {title}. Run 'pip install {module}'.")


def _adapter(described: Any, formats: Any, device: str | None) -> Any:
    """The loaded network. Only the formats of ONNX and PyTorch take a device."""
    from bioimageio.core.backends import create_model_adapter

    if formats == ["onnx"]:
        return _onnx_adapter(described, device)
    create = partial(create_model_adapter, described, weight_format_priority_order=formats)
    if _LIBRARIES[formats[0]][1] != "torch":
        return create()
    import torch

    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if (name := device or next(filter(present.get, present), "cpu")) != "cpu":
        try:
            torch.zeros(1, device=name)  # fails plainly if there is no such device
            return create(devices=[name])
        # A missing operator, a full memory and a build without the device raise these.
        except (RuntimeError, AssertionError, TypeError) as error:
            reason = str(error).strip().split("\n")[0].split(". ")[0].rstrip(".")
            text = f"PyTorch failed on {name.upper()} ({reason}), so the CPU does the work. "
            tell([Message(text, Option("device", "cpu"), " skips the attempt.")])
    return create(devices=["cpu"])


def _onnx_adapter(described: Any, device: str | None) -> Any:
    """An adapter that obeys ``device`` and the limit on threads, unlike the library's own."""
    from bioimageio.core.backends.onnx_backend import ONNXModelAdapter

    weights = described.weights.onnx

    class Adapter(ONNXModelAdapter):
        def _parse_devices(self, devices: Any) -> list[str | None]:
            return [device]

        def _init_model_on_device(self, device: str | None) -> Any:
            with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                for part in filter(None, [getattr(weights, "external_data", None), weights]):
                    reader = part.get_reader()
                    file = Path(folder, Path(reader.original_file_name).name)
                    file.write_bytes(reader.read())
                session = onnx_session(str(file), thread_count(), device)
            self._input_names = [tensor.name for tensor in session.get_inputs()]
            return session

    return Adapter(described)


class Package:
    """A package that has been checked, and its network, loaded."""

    def __init__(self, path: str, trusted: bool, device: str | None) -> None:
        from bioimageio.core.proc_setup import get_requried_measures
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
        self._described = described
        self._input, self._output = described.inputs[0], described.outputs[0]
        after = [step for output in described.outputs for step in output.postprocessing]
        runs_code = any(
            step.id in _STEPS_WITH_CODE for step in (*self._input.preprocessing, *after)
        )
        if not trusted and (runs_code or described.weights.onnx is None):
            why = "has its own processing code" if runs_code else "has no ONNX weights"
            text = f"The package {path} {why}, so running it would run its author's code. "
            advice = Message("If you trust them, give ", Option("trust_model", True), ".")
            raise InputError(Message(text, advice))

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
        self._measures = get_requried_measures(described).pre
        #: Whether each section is scaled by statistics of its own.
        self.by_section = self.flat or any(m.axes and "z" not in m.axes for m in self._measures)
        self.takes_bytes = self._input.dtype == "uint8"
        self._adapter = _adapter(described, _runnable_formats(path, described.weights), device)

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
        lost = least - made.size if isinstance(made.size, int) else -getattr(made.size, "offset", 0)
        trim, halo = lost // 2, getattr(made, "halo", None) or _HALO[letter]
        if not multiple:
            halo = min(halo, (least - 2 * trim) // 4)
            return Tiling(least - 2 * trim - 2 * halo, halo, trim, least, 0)
        step = -(-_TILE[3 - self.flat][letter] // multiple) * multiple
        return Tiling(step, halo, trim, least, multiple)

    def statistics(self, values: np.ndarray) -> dict[Any, Any]:
        """What the package's steps need to know of an image, taken from values (z, y, x, c)."""
        from bioimageio.core.stat_calculators import compute_measures

        needed = self._measures
        return compute_measures(needed, [self._sample(values, {})]) if needed else {}

    def run(self, values: np.ndarray, statistics: dict[Any, Any]) -> np.ndarray:
        """uint8 probabilities (z, y, x, c) for raw values (z, y, x, c)."""
        from bioimageio.core import create_prediction_pipeline

        try:
            # Fixed statistics are not measured anew. But the pipeline keeps only those of a whole
            # data set, so the sample has to carry them too.
            pipeline = create_prediction_pipeline(
                self._described, model_adapter=self._adapter, fixed_dataset_statistics=statistics
            )
            result = pipeline.predict_sample_without_blocking(
                self._sample(values, statistics), skip_input_padding=True, skip_output_cropping=True
            )
        except Exception as error:
            raise _unusable(self._path, error) from error
        tensor = result.members[self._output.id].transpose([axis.id for axis in self._output.axes])
        shares = _reordered(np.asarray(tensor.data), "".join(self._letters[1]), "zyxc")
        top = 255 if shares.dtype == np.uint8 and shares.max() > 1 else 1
        if not (shares.min() >= -0.01 and shares.max() <= 1.01 * top):
            fault = f"it gives values from {shares.min():g} to {shares.max():g}, not probabilities"
            raise _unusable(self._path, fault)
        return (shares * (255 / top) + 0.5).clip(0, 255).astype(np.uint8)

    def _sample(self, values: np.ndarray, statistics: dict[Any, Any]) -> Any:
        from bioimageio.core import Sample, Tensor

        ordered = _reordered(values, "zyxc", "".join(self._letters[0])).astype(np.float32)
        tensor = Tensor(ordered, dims=[axis.id for axis in self._input.axes])
        return Sample(members={self._input.id: tensor}, stat=dict(statistics), id=None)


def _reordered(values: np.ndarray, axes: str, wanted: str) -> np.ndarray:
    """The array with other axes; those that come or go have the length 1."""
    added = "".join(letter for letter in wanted if letter not in axes)
    return np.einsum(f"{axes}{added}->{wanted}", values.reshape(*values.shape, *[1] * len(added)))
