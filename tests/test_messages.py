"""An error names an option, and each front end words it in its own way."""

import pickle
import re
from pathlib import Path

import pytest

import napari_activeedge as ae
from napari_activeedge.cli.wording import with_flags
from napari_activeedge.gui.wording import in_window_words
from napari_activeedge.messages import Message, Option, message_of


def test_one_error_in_three_wordings_also_from_a_worker():
    with pytest.raises(ae.InputError) as caught:
        ae.make_superpixels(ae.synthetic((64, 64)).image, options=ae.Options(membrane_channel=2))
    text = message_of(pickle.loads(pickle.dumps(caught.value)))
    assert str(caught.value).startswith("'membrane_channel' is 2")
    assert with_flags(text, "segment").startswith("--membrane-channel is 2")
    assert in_window_words(text).startswith("“Membrane channel” (Image step) is 2")


@pytest.mark.parametrize(
    ("option", "command", "flag"),
    [
        (Option("size"), "superpixels", "--size"),
        (Option("size"), "segment", "--superpixel-size"),
        (Option("invert", False), "segment", "--no-invert"),
        (Option("per_slice", True), "segment", "--per-slice"),
        (Option("membranes", "dark"), "segment", "--membranes dark"),
    ],
)
def test_flags(option, command, flag):
    assert with_flags(Message(option), command) == flag


def test_a_file_name_that_looks_like_a_flag_is_left_alone():
    assert in_window_words("Cannot read a --axes b.tif.") == "Cannot read a --axes b.tif."


def test_the_library_names_no_flag():
    package = Path(ae.__file__).parent
    library = [p for p in package.rglob("*.py") if not {"cli", "gui"} & set(p.parts[-3:])]
    assert len(library) > 50
    assert not [p.name for p in library if re.search(r"(?<![-\w])--[a-z]{3}", p.read_text("utf-8"))]
