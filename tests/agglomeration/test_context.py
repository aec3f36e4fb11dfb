import numpy as np

from napari_activeedge.agglomeration import (
    Constraints,
    MergeSettings,
    agglomerate,
    find_mitochondria,
    training_labels,
)
from napari_activeedge.graph import build_graph

CONTEXT = MergeSettings("delayed", context=True)


def two_cells(per_slice=False, slices=1):
    """Cells 1 and 2. Mitochondrion 3 lies mostly in 1, and 4 within 3; 5 is a hole in 2."""
    labels = np.ones((slices, 20, 40), np.uint32)
    labels[..., 20:] = 2
    labels[:, 5:12, 12:20], labels[:, 7:9, 14:16], labels[:, 5:8, 30:33] = 3, 4, 5
    mito = np.isin(labels, (3, 4)) * np.uint8(255)
    channels = {"membrane": np.full_like(mito, 255), "mito": mito}
    return labels, channels, build_graph(labels, channels, per_slice=per_slice)


def test_mitochondria_join_the_cell_that_surrounds_them():
    graph = two_cells()[2]
    assert find_mitochondria(graph).tolist() == [False, False, False, True, True, False]
    assert agglomerate(graph, None, MergeSettings()).tolist() == [0, 1, 2, 3, 4, 5]
    assert agglomerate(graph, None, CONTEXT).tolist() == [0, 1, 2, 1, 1, 5]


def test_the_scores_have_no_say_at_a_mitochondrion():
    labels, channels, _ = two_cells()
    membrane = channels["membrane"].copy()
    membrane[:, 5:12, 19:21] = 0  # between mitochondrion 3 and cell 2
    graph = build_graph(labels, channels | {"membrane": membrane})
    assert agglomerate(graph, None, MergeSettings("delayed"))[3] == 2
    assert agglomerate(graph, None, CONTEXT)[3] == 1


def test_answers_and_corrections_outrank_the_context():
    graph = two_cells()[2]
    refused = agglomerate(graph, None, CONTEXT, Constraints(different=[(1, 3), (2, 3)]))
    assert refused[3] == 3
    corrected = Constraints(mitochondria={3: False, 5: True})
    assert agglomerate(graph, None, CONTEXT, corrected).tolist() == [0, 1, 2, 3, 3, 2]


def test_training_takes_a_mitochondrions_border_for_a_membrane():
    graph = two_cells()[2]
    answered = graph.find([(1, 3), (3, 4), (2, 5)])
    kept, true = training_labels(graph, answered, [False] * 3, find_mitochondria(graph))
    assert (kept.tolist(), true.tolist()) == (answered[[0, 2]].tolist(), [True, False])


def test_only_wholly_enclosed_bodies_are_merged():
    labels, channels, graph = two_cells()
    enclosed = MergeSettings(enclosed=True)
    assert agglomerate(graph, None, enclosed).tolist() == [0, 1, 2, 3, 3, 2]
    assert agglomerate(two_cells(True, 2)[2], None, enclosed)[5] == 2
    assert agglomerate(graph, None, enclosed, Constraints(different=[(2, 5)]))[5] == 5
    for row, value in ((4, 0), (slice(0, 5), 5)):  # touching background, then the volume's edge
        labels[0, row, 31] = value
        assert agglomerate(build_graph(labels, channels), None, enclosed)[5] == 5
