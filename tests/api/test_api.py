import doctest
import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge import api

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
RELEASED = Path(__file__).with_name("released.txt").read_text().splitlines()
METHODS = {
    "Model": "load save",
    "Session": "agglomerate answer close create cut detach export history import_answers mark_done "
    "mark_not_cell merge model next_query open outlook recompute redo run_round save_as "
    "segmentation split train_network undo use_model accuracy add_seeds add_synapses add_tracings "
    "conflicts connections hand_out",
}


def outline(name, function):
    """A signature as callers see it: names, order and which may be left out."""
    parameters = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}".replace("=Ellipsis", "=")


def public_outlines():
    for name in ae.__all__:
        thing = getattr(ae, name)
        if name in METHODS:
            yield from (outline(f"{name}.{m}", getattr(thing, m)) for m in METHODS[name].split())
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name}: {', '.join(base.__name__ for base in thing.__bases__)}"
        else:
            yield outline(name, thing)


def test_the_public_names_and_signatures_are_those_released():
    """Add to released.txt only what leaves every earlier call working."""
    assert list(public_outlines()) == RELEASED


def test_every_public_name_is_documented():
    page = PAGE.read_text(encoding="utf-8")
    for name in [*ae.__all__, *" ".join(METHODS.values()).split()]:
        assert f"`{name}" in page
    assert all(getattr(ae, name).__doc__ for name in ae.__all__)
    assert not hasattr(ae, "prepare")


def test_importing_the_package_loads_no_library():
    script = "import sys; sys.modules['numpy'] = None; from napari_activeedge import InputError"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    for outcome in (page, doctest.testmod(api)):
        assert outcome.attempted
        assert not outcome.failed


IMAGE = np.zeros((8, 8), np.uint8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ae.segment(IMAGE, 3), "Expected a Model"),
        (lambda: ae.segment(IMAGE, None, merge={"method": "delayed"}), "needs a model"),
        (lambda: ae.segment(IMAGE, None, merge={"treshold": 0.3}), "threshold"),
        (lambda: ae.segment(IMAGE, None, merge=0.3), "MergeSettings"),
        (lambda: ae.segment(IMAGE, None, options={"per_slice": True}), "Options"),
        (lambda: ae.train(IMAGE, IMAGE + 1, method="deep"), "flat"),
        (lambda: ae.train(IMAGE, IMAGE[1:]), "shapes differ"),
        (lambda: ae.train(IMAGE, IMAGE), "truth is 0"),
        (lambda: ae.classify_pixels(IMAGE, None), "no scribbles"),
        (lambda: ae.cluster_superpixels(IMAGE, None), "no superpixels"),
    ],
)
def test_a_wrong_call_says_what_is_expected(call, message):
    with pytest.raises(ae.InputError, match=message):
        call()


def test_what_was_noticed_is_logged(caplog):
    image, _, classes = ae.synthetic((96, 96))
    ae.segment(image, None, probabilities=(classes != 1).astype(float), merge={"context": True})
    assert "no mitochondria channel" in caplog.text
    assert sum("low on membranes" in message for message in caplog.messages) == 1
