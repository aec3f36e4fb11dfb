"""Running one job on many images, skipping those that are finished."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from .._work import Progress, silent
from ..errors import ActiveEdgeError, Cancelled, InputError
from ..messages import message_of
from .disk.atomic import atomic_path, write_error
from .formats import is_store
from .formats.foreign import refusal
from .formats.slices import entries_of
from .opening import count_frames, open_volume
from .overwriting import Sources
from .spec import VOLUME_SUFFIXES, Spec, parse_spec, stem_of, suffix_of
from .volume import fingerprint
from .writing import check_output

#: The placeholder for each image's name, in the name of an output or another input.
NAME = "{name}"

_RECORD = ".activeedge-finished.json"


class Item(NamedTuple):
    """One image of many, with the inputs by role that go with it."""

    name: str
    inputs: dict[str, str]
    output: str


@dataclass
class Summary:
    """The outputs that were written and skipped, and the message for each image that failed."""

    written: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return (
            f"{len(self.written):,} written, {len(self.skipped):,} finished earlier, "
            f"{len(self.failed):,} failed."
        )


def plan_batch(
    images: Sequence[str],
    output: str,
    companions: Mapping[str, str] | None = None,
    axes: str | None = None,
) -> list[Item]:
    """An item for each image and each frame. A pattern, or a lone folder, stands for its images."""
    items: dict[str, Item] = {}
    alone, target = len(images) == 1, parse_spec(output).path
    for spec in (one for image in images for one in _images(parse_spec(image), alone, target)):
        for name, frame in _frames(replace(spec, axes=spec.axes or axes)):
            if twin := items.get(name.lower()):
                raise InputError(
                    f"{twin.inputs['image']} and {frame} are both called {name}, so one result "
                    "would replace the other. Rename one, or run them with different outputs."
                )
            inputs = {role: text.replace(NAME, name) for role, text in (companions or {}).items()}
            inputs["image"] = str(frame)
            items[name.lower()] = Item(name, inputs, output.replace(NAME, name))
    folder, beside = parse_spec(images[0]).path, target.parent
    if alone and _is_plain_folder(folder) and os.path.isdir(beside) and beside.samefile(folder):
        raise InputError(
            f"Results in {folder} would pass for images the next time. Name another folder."
        )
    return list(items.values())


def _images(spec: Spec, alone: bool, output: Path) -> list[Spec]:
    pattern = not os.path.exists(spec.path) and set(str(spec.path)) & set("*?[")
    folder = alone and _is_plain_folder(spec.path)
    if spec.url or not (pattern or folder):
        return [spec]
    entries = entries_of(spec.path)
    readable = {stem_of(path) for path in entries if suffix_of(path) in VOLUME_SUFFIXES}

    def is_image(path: Path) -> bool:
        if path.is_dir():
            return path not in output.parents
        # An unsupported file is listed, to be reported as failed, unless it has a converted copy.
        foreign = refusal([path]) and stem_of(path) not in readable
        return bool(pattern or foreign or suffix_of(path) in VOLUME_SUFFIXES)

    found = [replace(spec, path=path) for path in entries if is_image(path)]
    if not found:
        raise InputError(f"There are no images in {spec.path}. Check the name.")
    return found


def _frames(spec: Spec) -> list[tuple[str, Spec]]:
    name = spec.path.name if not spec.url and _is_plain_folder(spec.path) else stem_of(spec.path)
    try:
        count = count_frames(spec)
    except InputError:  # The image will fail in its turn, with this message.
        count = 1
    frames = range(count)[spec.region.get("t", slice(None))]
    if count == 1 or not frames:
        return [(name, spec)]
    digits = max(3, len(str(count - 1)))
    return [
        (f"{name}_t{t:0{digits}}", replace(spec, region=spec.region | {"t": slice(t, t + 1)}))
        for t in frames
    ]


def _is_plain_folder(path: Path) -> bool:
    return os.path.isdir(path) and not is_store(path)


def run_batch(
    items: Sequence[Item],
    work: Callable[[Item, Progress], object],
    settings: str,
    also_read: Iterable[str | None] = (),
    progress: Progress = silent,
    overwrite: bool = False,
) -> Summary:
    """Call ``work`` on each item that is not finished, and go on past any that fails.

    An item is finished if its output is still the one that was made from the files as they are now,
    with the same ``settings``. No output may change an input of any item, or one of ``also_read``.
    """
    sources = Sources([*also_read, *(name for item in items for name in item.inputs.values())])
    for item in items:
        folder = parse_spec(item.output).path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(folder, error) from error
        check_output(item.output, sources, overwrite)
    summary = Summary()
    for number, item in enumerate(items, 1):
        title = f"{item.name} ({number} of {len(items)})"

        def report(step: str, done: int, total: int, title: str = title) -> None:
            progress(f"{title}: {step}", done, total)

        report("Starting", 0, 1)
        try:
            stamp = _stamp(item, settings)
            if _is_finished(item.output, stamp):
                summary.skipped.append(item.output)
                continue
            _record(item.output, None)
            work(item, report)
            _record(item.output, _with_result(stamp, item.output))
            summary.written.append(item.output)
        except Cancelled:
            raise
        except Exception as error:  # One image's failure must not stop the others.
            known = isinstance(error, ActiveEdgeError)
            summary.failed[item.inputs["image"]] = message_of(error) if known else repr(error)
    return summary


def files_digest(spec: Spec) -> str:
    """A digest of the sizes and times of a local volume's files."""
    digest, path = hashlib.sha256(), spec.path
    if spec.url is None:
        files = path.rglob("*") if path.is_dir() else [path] if path.exists() else entries_of(path)
        for status in map(os.stat, sorted(filter(Path.is_file, files))):
            digest.update(f"{status.st_size} {status.st_mtime_ns}".encode())
    return digest.hexdigest()


def _stamp(item: Item, settings: str) -> str:
    inputs = {role: (name, files_digest(parse_spec(name))) for role, name in item.inputs.items()}
    return hashlib.sha256(json.dumps([settings, inputs], sort_keys=True).encode()).hexdigest()


def _records(output: str) -> tuple[Path, str, dict[str, str | None]]:
    """The file of stamps beside an output, the output's key, and what the file holds."""
    where, stamps = parse_spec(output), {}
    file = where.path.with_name(_RECORD)
    with suppress(OSError, ValueError, TypeError):
        stamps = dict(json.loads(file.read_bytes()))
    return file, f"{where.path.name}:{where.dataset or ''}", stamps


def _is_finished(output: str, stamp: str) -> bool:
    _, key, stamps = _records(output)
    recorded = str(stamps.get(key))
    return recorded.startswith(stamp) and recorded == _with_result(stamp, output)


def _with_result(stamp: str, output: str) -> str | None:
    """The stamp with a digest of the output's voxels, as several outputs may share one file."""
    with suppress(InputError):
        return f"{stamp} {fingerprint(open_volume(output, role='labels'))}"
    return None


def _record(output: str, stamp: str | None) -> None:
    file, key, stamps = _records(output)
    if stamps.get(key) != stamp:
        with atomic_path(file) as temporary:
            temporary.write_text(json.dumps(stamps | {key: stamp}, indent=1))
