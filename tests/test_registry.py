"""A method is one module and one line, and nothing falls through to another."""

import pkgutil
import sys
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.cli import main
from napari_activeedge.learning.query_rule import QueryRule, by_rank
from napari_activeedge.registry import MEMBRANE_SOURCES, MERGE_METHODS, QUERY_RULES


@pytest.mark.parametrize(
    ("registry", "package", "member"),
    [
        (QUERY_RULES, "learning.rules", "Rule"),
        (MERGE_METHODS, "agglomeration.methods", "merge"),
        (MEMBRANE_SOURCES, "pipeline.sources", "configure"),
    ],
)
def test_the_names_are_the_modules(registry, package, member):
    folder = import_module(f"napari_activeedge.{package}").__path__
    assert set(registry) == {module.name for module in pkgutil.iter_modules(folder)}
    chosen = set(registry) - {"pretrained"}  # which no input chooses
    assert all(callable(getattr(registry.load(name), member)) for name in chosen)
    with pytest.raises(ae.InputError, match=f"Use one of: {next(iter(registry))}"):
        registry.load("os")


def test_a_listed_rule_without_a_module_is_an_error(monkeypatch):
    monkeypatch.setitem(QUERY_RULES, "missing", "not written yet")
    with pytest.raises(ModuleNotFoundError, match="missing"):
        ae.Session.create(
            ae.synthetic((96, 96)).image, learn=ae.LearnSettings("missing"), autosave=False
        )


def test_the_command_line_runs_a_new_rule_and_a_new_method(monkeypatch, tmp_path):
    chosen = []

    class Rule(QueryRule):
        def choose(self, evidence):
            chosen.append(by_rank(self.graph.areas, evidence.askable))
            return chosen[-1]

    alone = SimpleNamespace(merge=lambda problem: np.arange(problem.graph.n_nodes))
    modules = {"learning.rules.widest": SimpleNamespace(Rule=Rule)}
    for name, module in (modules | {"agglomeration.methods.alone": alone}).items():
        monkeypatch.setitem(sys.modules, f"napari_activeedge.{name}", module)
    monkeypatch.setitem(QUERY_RULES, "widest", "the widest boundary")
    monkeypatch.setitem(MERGE_METHODS, "alone", None)
    monkeypatch.chdir(tmp_path)
    image, truth, _ = ae.synthetic((192, 192))
    np.save("image.npy", image)
    np.save("truth.npy", truth)

    words = "simulate --image image.npy --truth truth.npy --answers 30 --strategy widest --model m"
    assert main(words.split()) == 0
    assert chosen
    words = "segment --image image.npy --model m --method alone --output out.npy"
    assert main(words.split()) == 0
    np.testing.assert_array_equal(np.load("out.npy"), ae.make_superpixels(image))
