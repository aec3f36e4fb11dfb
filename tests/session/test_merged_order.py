"""Merged copies give what one project would, in any order and any grouping."""

import shutil
from contextlib import suppress
from itertools import permutations

import numpy as np
import pytest

from napari_activeedge import InputError, Session, merge_projects, simulate
from tests.session.cases import assert_obeyed, keeping, tiles
from tests.session.test_confirmations import SAMPLE

IMAGE, SUPERPIXELS, CELLS = tiles((3, 6))
CELLS = CELLS + 3 * (np.arange(18) >= 12)[:, None].astype(np.uint32)
STEPS = {
    "merge": lambda session, one, other: session.merge(one, other),
    "same": lambda session, one, other: session.answer(False, between=(one, other)),
    "different": lambda session, one, other: session.answer(True, between=(one, other)),
    "split": lambda session, one, other: session.split([one], [other]),
    "detach": lambda session, one, other: session.detach(one),
    "done": lambda session, one, other: session.mark_done(one),
    "release": lambda session, one, other: session.mark_done(one, False),
    "outside": lambda session, one, other: session.mark_not_cell([one]),
    "cut": lambda session, one, other: session.cut([one], [(one[0] + 3, one[1] + 3)]),
    "seeds": lambda session, one, other: session.add_seeds([one, other]),
    "note": lambda session, one, other: session.engine.editor.annotate(
        node(session, one), str(other)
    ),
    "undo": lambda session, one, other: session.undo(),
    "redo": lambda session, one, other: session.redo(),
}


def node(session, voxel):
    return int(session.engine.prepared.labels[0][voxel])


def work(path, kind, one=(1, 1), other=(1, 13)):
    """Make a step in a project, and say whether the editor allowed it."""
    with Session.open(path) as session, suppress(InputError):
        STEPS[kind](session, one, other)
        return True
    return False


def copies(folder, names="abc", first=()):
    keeping(CELLS, IMAGE, SUPERPIXELS, path=folder / names[0]).close()
    for step in first:
        work(folder / names[0], *step)
    for name in names[1:]:
        shutil.copy(folder / names[0], folder / name)


def partition(session):
    labels = session.segmentation().ravel()
    _, first, body = np.unique(labels, return_index=True, return_inverse=True)
    return np.where(labels > 0, first[body], -1).tolist()


def outcome(folder, *names):
    """What the merged project shows, and says of its decisions."""
    output = folder / f"({'+'.join(names)})"
    merge_projects([folder / name for name in names], output)
    with Session.open(output) as session:
        assert_obeyed(session)
        return {
            "bodies": partition(session),
            "done": session.engine.done[session.engine.prepared.labels].tolist(),
            "notes": sorted(filter(None, session.engine.reports.plan_body_table()().note)),
            "steps": [(step.id, step.state) for step in session.history()[:-1]],
            "conflicts": session.conflicts(),
        }


def random_step(random, kinds):
    one = random.integers((0, 0), (3, 5))
    other = one + [(0, 1), (int(one[0] < 2) or -1, 0)][random.integers(2)]
    return str(random.choice(kinds)), *(tuple((6 * place + 1).tolist()) for place in (one, other))


@pytest.mark.parametrize("seed", range(12))
def test_any_order_and_grouping_gives_the_same(tmp_path, seed):
    random = np.random.default_rng(seed)
    copies(tmp_path, first=[random_step(random, list(STEPS)) for _ in range(3)])
    for name in random.choice(list("abc"), 16):
        work(tmp_path / name, *random_step(random, list(STEPS)))
    expected = outcome(tmp_path, *"abc")
    for first, second, third in list(permutations("abc"))[1::2]:
        assert outcome(tmp_path, first, second, third) == expected
        outcome(tmp_path, first, second)
        assert outcome(tmp_path, third, f"({first}+{second})") == expected
    assert outcome(tmp_path, "(a+b+c)", "b") == expected


@pytest.mark.parametrize("seed", range(12))
def test_the_result_is_that_of_one_project(tmp_path, seed):
    random = np.random.default_rng(seed)
    copies(tmp_path, ["a", "b", "one"])
    for name in random.choice(list("ab"), 12):
        step = random_step(random, ["merge", "merge", "different", "detach", "outside"])
        shutil.copy(tmp_path / "one", tmp_path / "trial")
        # What only one of the two allows was never decided in the other.
        if work(tmp_path / "trial", *step) and work(tmp_path / name, *step):
            work(tmp_path / "one", *step)
    with Session.open(tmp_path / "one") as one:
        assert outcome(tmp_path, *"ab")["bodies"] == partition(one)


@pytest.mark.parametrize("kind", ["merge", "same", "detach", "outside", "cut", "split"])
@pytest.mark.parametrize("done_first", [True, False])
def test_a_done_body_never_changes_without_a_conflict(tmp_path, kind, done_first):
    copies(tmp_path, "ab")
    other = (1, 1) if kind == "split" else (1, 13)
    for name, *step in [("a", "done"), ("b", kind, (1, 7), other)][:: 1 if done_first else -1]:
        assert work(tmp_path / name, *step)
    merged = outcome(tmp_path, *"ab")
    assert len(merged["conflicts"]) == 1
    if done_first or kind != "outside":
        np.testing.assert_array_equal(merged["done"][0], CELLS == 1)


def test_nobody_releases_a_done_mark_that_they_have_not_seen(tmp_path):
    copies(tmp_path, "ab")
    for name, kind in (("a", "done"), ("b", "done"), ("b", "release")):
        assert work(tmp_path / name, kind)
    merged = outcome(tmp_path, *"ab")
    assert (merged["done"][0][1][1], len(merged["conflicts"])) == (True, 1)


@pytest.mark.parametrize(
    ("steps", "joined"),
    [
        ([("a", "undo"), ("a", "note")], False),
        ([("a", "undo"), ("b", "undo"), ("b", "redo")], True),
    ],
)
def test_undo_and_redo_come_along(tmp_path, steps, joined):
    copies(tmp_path, "ab", first=[("merge",)])
    for name, kind in steps:
        work(tmp_path / name, kind)
    bodies = outcome(tmp_path, *"ab")["bodies"]
    assert (bodies[0] == bodies[13]) == joined


def test_a_correction_wins_though_its_clock_is_behind(tmp_path, monkeypatch):
    copies(tmp_path, "ab", first=[("same", (1, 7))])
    work(tmp_path / "a", "note")
    monkeypatch.setattr("napari_activeedge.session.editing.stamps._time", lambda: "2001-01-01")
    work(tmp_path / "b", "different", (1, 7))
    merged = outcome(tmp_path, *"ab")
    assert (merged["bodies"][7] != merged["bodies"][13], merged["conflicts"]) == (True, [])


def test_bodies_that_rounds_have_drawn_stay_where_no_other_copy_has_worked(tmp_path):
    with Session.create(SAMPLE.image, path=tmp_path / "a") as session:
        shutil.copy(tmp_path / "a", tmp_path / "b")
        with Session.open(tmp_path / "b") as other:
            other.engine.editor.annotate(1, "first")
        simulate(session, SAMPLE.truth, 60, error_rate=0.2)
        session.engine.editor.configure(keep_bodies=True)
        states = [(step.id, step.state) for step in session.history()]
        merged = outcome(tmp_path, *"ba")
        assert (merged["bodies"], merged["notes"]) == (partition(session), ["first"])
        assert (merged["steps"][1:], merged["conflicts"]) == (states, [])


def test_a_project_that_is_open_is_read_at_one_moment(tmp_path):
    copies(tmp_path, "ab")
    with Session.open(tmp_path / "a") as session:
        cuts = [(1, 1), (7, 7), (13, 13)]
        merge_projects(
            [tmp_path / "a", tmp_path / "b"],
            tmp_path / "both",
            progress=lambda *_: cuts and STEPS["cut"](session, cuts.pop(), None),
        )
        assert (cuts, session.engine.project.error) == ([], None)
    with Session.open(tmp_path / "both") as merged:
        assert [step.kind for step in merged.history()] == ["copy"]
