"""Decisions, predictions and volumes as bytes. Reading trusts nothing, and runs no code.

A record is a zstd frame: one line of JSON, then the bytes of the arrays that the JSON lists.
Reading a damaged record raises one of ``FAULTS``.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from itertools import islice
from math import prod
from typing import Any

import numpy as np
from numcodecs import Zstd
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from ... import __version__
from ..._work import map_threads, thread_count
from ...agglomeration import MergeSettings
from ...forest import Forest
from ...graph import FEATURE_VERSION, Graph, feature_names
from ...io import Volume, check_memory
from ...pipeline.preparation import Measurements
from ...questions import GROUNDS, Forecast, Grounds, Plan, Reliability
from ...tissue import Survey
from ..editing.bodies import Move, Relabeling
from ..editing.constraint_log import two_nodes
from ..editing.decisions import KINDS, Decision
from ..editing.history import Entry, Original
from ..editing.predictions import Predictions
from ..editing.records import Record, checked, require
from ..editing.stamps import Stamp
from .sqlite import Change, Records

FAULTS = (
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
    zlib.error,
)

_CODEC = Zstd(level=1)
_SLAB_BYTES = 1 << 22
#: Format 2 kept a snapshot within its entry, as arrays whose names start like this.
_EMBEDDED = "snapshot/"
_ORIGINAL, _SURVEY = "original/", "survey/"
#: The optional arrays of `Predictions` that have a value for each node.
_BY_NODE = {"behind": np.uint8, "background": np.bool_}


def pack(values: Mapping[str, Any], arrays: Mapping[str, np.ndarray] | None = None) -> bytes:
    arrays = arrays or {}
    listing = {name: (dtype_to_descr(array.dtype), array.shape) for name, array in arrays.items()}
    line = json.dumps({"values": values, "arrays": listing}).encode() + b"\n"
    return bytes(_CODEC.encode(b"".join([line, *(array.tobytes() for array in arrays.values())])))


def unpack(data: bytes, copy: bool = True) -> Record:
    """The values and arrays of a record. Without ``copy``, the arrays may be read-only."""
    data = bytes(_CODEC.decode(data))
    offset = data.index(b"\n") + 1
    header, arrays = json.loads(data[:offset]), {}
    for name, (code, shape) in header["arrays"].items():
        dtype = descr_to_dtype(code)
        require(dtype.kind in "biufUV" and min(shape, default=0) >= 0, "an array's type")
        array = np.frombuffer(data, dtype, prod(map(int, shape)), offset).reshape(shape)
        arrays[name] = array.astype(dtype.newbyteorder("="), copy=copy)
        offset += array.nbytes
    return Record(dict(header["values"]), arrays)


def checked_labels(array: np.ndarray, length: int | None) -> np.ndarray:
    """Check labels of bodies. Some tables have a row for each, so huge labels are refused."""
    require(checked(array, np.uint32, length, below=2**26).all(), "the label of a body")
    return array


def pack_entry(entry: Entry) -> bytes:
    """An entry without its snapshot."""
    values, arrays = _record_of(entry.decision)
    if entry.redo:
        arrays |= {"redo_nodes": entry.redo.nodes, "redo_labels": entry.redo.labels}
    if original := entry.original:
        own = _record_of(original.decision)
        own.arrays["moved"] = original.moved
        values["original"] = (
            own.values,
            original.seen,
            original.time,
            original.depth,
            original.overruled,
            original.restored,
        )
        arrays |= {_ORIGINAL + name: array for name, array in own.arrays.items()}
    return pack(values, arrays | vars(entry.move))


def _record_of(decision: Decision) -> Record:
    values, arrays = decision.to_record()
    values |= {"kind": decision.kind, "text": decision.text, "stamp": decision.stamp}
    return Record(values | ({"continues": True} if decision.continues else {}), arrays)


def _decision_of(record: Record, grid: tuple[int, ...], position: int) -> Decision:
    values = record.values
    require(values["kind"] in KINDS, "a decision")
    decision = KINDS[values["kind"]].from_record(str(values["text"]), record, grid)
    if "stamp" in values:
        stamp = Stamp(*map(str, values["stamp"]))
    else:
        stamp = Stamp.of_earlier_release(f"{position} {decision.text} {decision.voxels.tolist()}")
    return replace(decision, stamp=stamp, continues=bool(values.get("continues")))


def _original_of(record: Record, grid: tuple[int, ...], position: int) -> Original:
    values, seen, time, depth, overruled, restored = record.values["original"]
    arrays = _named(record.arrays, _ORIGINAL)
    return Original(
        _decision_of(Record(values, arrays), grid, position),
        tuple(map(str, seen)),
        str(time),
        int(depth),
        checked(arrays["moved"], np.int32, None, 3, below=grid),
        tuple(map(str, overruled)),
        tuple(map(str, restored)),
    )


def _named(arrays: Mapping[str, np.ndarray], start: str) -> dict[str, np.ndarray]:
    """The arrays whose names begin with ``start``, by the rest of their names."""
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


def unpack_entry(data: bytes, grid: tuple[int, ...], position: int) -> Entry:
    values, arrays = record = unpack(data)
    decision = _decision_of(record, grid, position)
    original = _original_of(record, grid, position) if "original" in values else None
    nodes, redo = _moved_nodes(arrays["nodes"]), None
    before, after = (checked_labels(arrays[name], len(nodes)) for name in ("before", "after"))
    if "redo_nodes" in arrays:
        moved = _moved_nodes(arrays["redo_nodes"])
        redo = Relabeling(moved, checked_labels(arrays["redo_labels"], len(moved)))
    embedded = {name: array.tobytes() for name, array in _named(arrays, _EMBEDDED).items()}
    return Entry(decision, Move(nodes, before, after), embedded or None, redo, original)


def _moved_nodes(nodes: np.ndarray) -> np.ndarray:
    require((checked(nodes, np.int32, None) > 0).all(), "a move")
    return nodes


def write_snapshot(position: int, snapshot: Mapping[str, bytes] | None) -> Iterator[Change]:
    """The records of an entry's snapshot; None deletes them. Record 0 names the others."""
    kind = f"snapshot {position}"
    yield kind, 0, None
    if snapshot:
        yield kind, 0, pack({"names": list(snapshot)})
        for number, record in enumerate(snapshot.values(), 1):
            yield kind, number, record


def read_snapshot(store: Records, position: int) -> dict[str, bytes]:
    kind = f"snapshot {position}"
    names = unpack(store.read(kind)).values["names"]
    return {str(name): store.read(kind, number) for number, name in enumerate(names, 1)}


def pack_forest(forest: Forest | None) -> bytes:
    return pack({"features": FEATURE_VERSION}, forest.to_arrays() if forest else None)


def unpack_forest(data: bytes, graph: Graph) -> tuple[Forest | None, bool]:
    """The forest or None, and whether a forest was dropped because the features have changed."""
    values, arrays = unpack(data)
    if not arrays or values["features"] != FEATURE_VERSION:
        return None, bool(arrays)
    forest = Forest.from_arrays(arrays)
    return (forest, False) if forest.n_features == len(feature_names(graph)) else (None, True)


def pack_predictions(predictions: Predictions, graph: Graph) -> bytes:
    values: dict[str, Any] = {"guided": predictions.guided, "forecast": predictions.forecast}
    names = "scores", "propagated", "queue", *_BY_NODE
    arrays = {name: array for name in names if (array := getattr(predictions, name)) is not None}
    if predictions.apart is not None and predictions.merge is not None:
        values["merge"], arrays["apart"] = asdict(predictions.merge), predictions.apart
    if (plan := predictions.plan) is not None:
        values["plan"], arrays["grounds"] = [plan.least_gain, *plan.reliability], plan.grounds
        values["by_synapses"] = plan.by_synapses
    return pack(values | {"edges": _digest(graph)}, arrays)


def unpack_predictions(data: bytes, graph: Graph, forest: Forest | None) -> Predictions | None:
    """The predictions; None if they were made for other boundaries than this graph's."""
    values, arrays = unpack(data)
    if values["edges"] != _digest(graph):
        return None
    scores, propagated = (
        checked(arrays[name], np.float32, graph.n_edges, below=1.001)
        for name in ("scores", "propagated")
    )
    queue = checked(arrays["queue"], np.int32, None, 2, below=graph.n_nodes)
    require(two_nodes(queue).all(), "a query")
    found = Predictions(scores, propagated, forest, queue, bool(values["guided"]))
    # The estimates of earlier formats were counted otherwise, so they wait for the next round.
    if values.get("forecast") is not None and forest is not None:
        found = replace(found, forecast=Forecast(*map(float, values["forecast"])))
        require(np.isfinite(values["forecast"]).all(), "an estimate")
    if "apart" in arrays:
        apart = checked(arrays["apart"], np.bool_, graph.n_edges)
        found = replace(found, apart=apart, merge=MergeSettings(**values["merge"]))
    for name in _BY_NODE.keys() & arrays.keys():
        checked(arrays[name], _BY_NODE[name], graph.n_nodes)
    found = replace(found, behind=arrays.get("behind"), background=arrays.get("background"))
    if "grounds" in arrays:
        plan = _plan(values["plan"], arrays["grounds"], len(queue))
        found = replace(found, plan=plan._replace(by_synapses=bool(values.get("by_synapses"))))
    return found


def _plan(values: list[float], grounds: np.ndarray, queries: int) -> Plan:
    least_gain, error_rate, *calibration = map(float, values)
    require(np.isfinite(values).all() and 0 < error_rate < 0.5, "the reliability of the answers")
    for row in checked(grounds, np.float64, queries, GROUNDS):
        Grounds.checked(row)
    if len(calibration) != 2:  # Format 3 calibrated another model.
        calibration = []
    return Plan(grounds, Reliability(error_rate, *calibration), least_gain)


def _digest(graph: Graph) -> int:
    return zlib.crc32(graph.edges.astype("<i4", copy=False).data)


def pack_measurements(measured: Measurements, fingerprints: Mapping[str, str]) -> bytes:
    survey, graph, bridge = measured
    arrays = {_SURVEY + name: a for name, a in survey.to_arrays().items()} if survey else {}
    values = {"release": [__version__, FEATURE_VERSION], "inputs": fingerprints, "bridge": bridge}
    return pack(values, arrays | graph.to_arrays())


def read_measurements(store: Records, fingerprints: Mapping[str, str]) -> Measurements | None:
    """The saved measurements, if this release made them from inputs with these fingerprints."""
    if not store.holds("measurements"):
        return None
    values, arrays = unpack(store.read("measurements"))
    if values["release"] != [__version__, FEATURE_VERSION] or values["inputs"] != fingerprints:
        return None
    survey = Survey.from_arrays(own) if (own := _named(arrays, _SURVEY)) else None
    return Measurements(survey, Graph.from_arrays(arrays), bool(values["bridge"]))


def write_voxels(kind: str, volume: Volume, table: np.ndarray | None = None) -> Iterator[Change]:
    """A volume, through ``table`` if given: record 0 describes it, and the others are slabs."""
    described = {name: getattr(volume, name) for name in ("axes", "grid", "channels")}
    yield kind, 0, None
    yield kind, 0, pack(described | {"dtype": volume.dtype.name})

    def packed(numbered: tuple[int, np.ndarray]) -> Change:
        number, slab = numbered
        return kind, number, pack({}, {"voxels": slab if table is None else table[slab]})

    slabs = enumerate(volume.slabs(_SLAB_BYTES // (volume.channels * volume.dtype.itemsize)), 1)
    while batch := list(islice(slabs, 4 * thread_count())):
        yield from map_threads(packed, batch)


def read_voxels(store: Records, kind: str) -> Volume:
    values, _ = unpack(store.read(kind))
    (depth, height, width), channels, axes = values["grid"], values["channels"], values["axes"]
    dtype = np.dtype(str(values["dtype"]))
    require(axes in ("yx", "zyx", "yxc", "zyxc") and dtype.kind in "biuf", "a volume")
    require(min(depth, height, width, channels) > 0, "the shape of a volume")
    check_memory((depth, height, width), channels * dtype.itemsize, str(store.path))
    voxels = np.empty((depth, height, width, channels), dtype)
    step = len(unpack(store.read(kind, 1), copy=False).arrays["voxels"])

    def fill(z: int) -> None:
        slab = unpack(store.read(kind, 1 + z // step), copy=False).arrays["voxels"]
        voxels[z : z + step] = checked(slab, dtype.type, *voxels[z : z + step].shape)

    map_threads(fill, range(0, depth, step))
    lengths = dict(zip("zyxc", voxels.shape, strict=True))
    return Volume(voxels.reshape([lengths[axis] for axis in axes]), axes)
