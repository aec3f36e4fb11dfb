import numpy as np

from napari_activeedge.graph import build_graph
from napari_activeedge.network.lessons import BELIEVED, PAINTED, TOLD, Lessons


def test_traced_cells_teach_their_outline_and_nothing_beyond_it():
    cells = np.zeros((3, 30, 40), np.uint8)
    cells[1, 5:15, 5:15], cells[1, 20:28, 28:38] = 1, 2
    cells[1, 5:15, 15:25] = 3
    lessons = Lessons.blank(cells.shape, flat=True)
    lessons.add_cells(cells, np.ones(cells.shape, bool))
    assert lessons.membrane[1, 10, 13:17].all()
    assert not lessons.membrane[1, 10, 8:12].any()
    assert (lessons.weight[cells > 0] == TOLD).all()
    assert not lessons.weight[[0, 2]].any()
    assert not lessons.weight[1, 20:, :20].any()


def test_a_weak_border_is_not_taught_but_an_organelle_within_a_body_is():
    labels = np.repeat(np.arange(1, 6, dtype=np.uint32), 20)[None, None].repeat(8, axis=1)
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})
    lessons = Lessons.blank(labels.shape, flat=True)
    bodies, scores = np.array([0, 1, 1, 1, 4, 5]), np.array([0.7, 0.9, 0.6, 0.7])
    lessons.add_preview(labels, graph, bodies, scores, np.zeros(4, bool))
    assert lessons.weight[0, 4, 20::20].tolist() == [BELIEVED, 0, 0, BELIEVED]
    assert lessons.membrane[0, 4, [20, 80]].tolist() == [False, True]


def test_a_preview_teaches_what_is_told_or_sure_and_leaves_out_its_doubts():
    labels = np.repeat(np.arange(1, 6, dtype=np.uint32), 20)[None, None].repeat(8, axis=1)
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})
    lessons = Lessons.blank(labels.shape, flat=True)
    bodies, scores = np.array([0, 1, 1, 3, 4, 5]), np.array([0.1, 0.9, 0.51, 0.2])
    lessons.add_preview(labels, graph, bodies, scores, np.array([0, 0, 0, 1], bool))
    assert lessons.weight[0, 4, 20::20].tolist() == [BELIEVED, BELIEVED, 0, TOLD]
    assert lessons.membrane[0, 4, [20, 40, 80]].tolist() == [False, True, True]


def test_strokes_overrule_what_was_there():
    lessons = Lessons.blank((1, 1, 4), flat=True)
    lessons.membrane[:] = True
    lessons.add_strokes(np.array([[[0, 1, 2, 3]]]))
    assert lessons.membrane.ravel().tolist() == [True, True, False, False]
    assert lessons.weight.ravel().tolist() == [0, PAINTED, PAINTED, PAINTED]
