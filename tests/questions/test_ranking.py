"""What is asked, where, and what an answer moves."""

import numpy as np
import pytest
from scipy.special import expit
from skimage.measure import label

from napari_activeedge import Session, metrics, synthetic
from napari_activeedge.graph import build_graph
from napari_activeedge.questions import (
    Candidates,
    Made,
    Opinions,
    Ranking,
    Said,
    about_body,
    look_ahead,
)
from napari_activeedge.questions.errors import CUT, JOIN, MOVE, STRAY
from napari_activeedge.questions.places import can_be_judged


def ranking_of(rows, widths, bodies, odds, said=None):
    """Blocks in a plane. ``odds`` are the model's, for each kind of candidate."""
    labels = np.repeat(np.repeat(rows, widths, axis=1), 40, axis=0)[None].astype(np.uint32)
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})
    scores, bodies = np.full(graph.n_edges, 0.4, np.float32), np.array([0, *bodies])

    def model(known, evidence):
        by_kind = np.array([odds.get(kind, -9) for kind in range(4)], float)
        return np.broadcast_to(by_kind[evidence.kinds], len(evidence.piece)).copy()

    table = Candidates.of(Opinions(graph, scores, scores), bodies, bodies > 0, model=model)
    return Ranking(table, said or Said())


#: The first body is a large superpixel and a branch of two. The second lies beyond that branch.
CHAIN = [[1, 2, 3, 4]], [100, 10, 10, 200], [1, 1, 1, 4]


@pytest.mark.parametrize(
    ("odds", "piece"),
    [
        ({JOIN: 0, CUT: -2, MOVE: -2}, [1, 2, 3]),
        ({JOIN: -3, CUT: -2, MOVE: -2}, [2, 3]),
        ({JOIN: -3, CUT: -2, MOVE: -2, STRAY: 0}, [3]),
    ],
)
def test_same_cell_moves_the_likeliest_piece_and_no_more(odds, piece):
    tied = Said(np.array([[2, 3]]), np.array([-0.5]))
    change = ranking_of(*CHAIN, odds, tied).change((3, 4))
    assert (sorted(change.piece), change.target) == (piece, 4)


def test_a_body_that_is_known_to_be_another_cell_gives_up_only_a_branch():
    said = Said(np.array([[1, 4], [2, 3]]), np.array([3.0, -3.0]))
    change = ranking_of(*CHAIN, {JOIN: 0, CUT: -2, MOVE: -2}, said).change((3, 4))
    assert sorted(change.piece) == [2, 3]


def test_different_cells_cuts_where_no_answer_holds_the_body_together():
    for tied, piece in (([1, 2], [3]), ([2, 3], [2, 3])):
        said = Said(np.array([tied]), np.array([-3.0]))
        change = ranking_of(*CHAIN, {CUT: -2}, said).change((1, 3))
        assert (sorted(change.piece), change.target) == (piece, 0)


def test_a_merge_that_was_unlikely_is_looked_at_again_whatever_the_model_now_thinks():
    def question(changes):
        said = Said(np.array([[2, 3]]), np.array([-2.5]), changes=changes)
        return about_body(ranking_of([[1, 3], [2, 4]], [50, 40], [1] * 4, {}, said), 1).question

    assert question(Made()) is None
    again = question(Made(np.array([[2, 3]]), np.array([1600]), np.array([4.0])))
    assert again.probability == pytest.approx(expit(0.5))
    assert sorted(again.nodes) != [2, 3]


def test_a_second_look_is_at_another_pair_and_steps_over_a_sliver_if_it_must():
    def asked(*pairs):
        said = Said(np.array(pairs, int).reshape(-1, 2), np.full(len(pairs), 0.1))
        question = about_body(ranking_of([[1, 2, 3]], [40, 4, 80], [1, 1, 3], {JOIN: 0}, said), 3)[
            0
        ]
        return question and sorted(question.nodes)

    assert (asked(), asked([2, 3]), asked([2, 3], [1, 3])) == ([2, 3], [1, 3], None)


def test_a_piece_that_might_join_several_bodies_is_one_error():
    ranking = ranking_of([[1, 2, 3]], [60, 40, 60], [1, 2, 3], {JOIN: np.log(9)})
    assert look_ahead(ranking, ranking.table.bodies).errors == pytest.approx(0.99)


def test_superpixels_over_three_sections_apart_cannot_be_judged():
    labels = np.arange(1, 7, dtype=np.uint32).reshape(6, 1, 1)
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})
    pairs = np.array([[1, 2], [1, 4], [1, 5], [6, 2]])
    assert can_be_judged(graph, pairs).tolist() == [True, True, False, False]


@pytest.fixture(scope="module")
def tissue():
    """With each cell cut along a grid, as the network would leave most cells in one piece."""
    sample = synthetic((512, 512), seed=1)
    y, x = np.indices(sample.truth.shape) // 28
    return sample, label(sample.truth * 1024 + y * 32 + x, connectivity=1)


def opened(tissue, bodies):
    sample, superpixels = tissue
    session = Session.create(
        sample.image, superpixels=superpixels, segmentation=bodies, autosave=False
    )
    prepared = session.engine.prepared
    overlaps = metrics.node_overlaps(prepared.labels, sample.truth[None], prepared.graph.n_nodes)
    return session, metrics.majority(overlaps)


@pytest.mark.parametrize("fault", ["false splits", "false merges"])
def test_the_first_queries_find_faults_that_were_planted(tissue, fault):
    truth = tissue[0].truth
    bodies, across = truth.astype(np.uint32), np.indices(truth.shape)[1] // 28
    for cell in np.argsort(-np.bincount(truth.ravel()))[:6]:
        inside = truth == cell
        if fault == "false splits":
            bodies[inside & (across >= np.median(across[inside]))] = bodies.max() + 1
        else:
            beside = truth[np.roll(inside, 1, axis=0) & ~inside]
            bodies[truth == np.bincount(beside).argmax()] = cell
    session, cells = opened(tissue, bodies)
    session.next_query(guided=True)
    pairs = np.array([query.nodes for query in session.engine.queries.upcoming(12)])
    wrong = np.equal(*cells[pairs].T) != np.equal(*session.engine.bodies[pairs].T)
    assert wrong.sum() >= 4


@pytest.mark.parametrize("how", ["between", "click"])
def test_a_right_answer_about_a_stray_superpixel_does_not_join_two_cells(tissue, how):
    session, cells = opened(tissue, tissue[0].truth)
    graph, sizes = session.engine.graph, np.bincount(cells[1:], session.engine.graph.sizes[1:])
    fits = graph.apart(cells) & (sizes[cells[graph.edges]] > 3000).all(axis=1)
    fits &= graph.sizes[graph.edges[:, 0]] < 300
    stray, host = graph.edges[np.argmax(graph.areas * fits)]
    own = np.flatnonzero(graph.touching(np.arange(graph.n_nodes) == stray) & ~graph.apart(cells))
    pair = tuple(graph.edges[own[graph.areas[own].argmax()]].tolist())
    bodies = cells + 1
    bodies[stray] = bodies[host]
    session, _ = opened(tissue, bodies[session.engine.prepared.labels[0]].astype(np.uint32))
    session.next_query(guided=True)
    if how == "click":
        shown = session.engine.queries.change(session.engine.queries.ask_about(pair))
        assert shown.piece.tolist() == [stray]
        session.answer(False)
    else:
        session.answer(False, between=tuple(session.engine.graph.ids[list(pair)].tolist()))
    np.testing.assert_array_equal(graph.apart(session.engine.bodies), graph.apart(cells))
