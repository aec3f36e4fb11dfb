import numpy as np

from napari_activeedge.graph import build_graph
from napari_activeedge.questions.ends import Gaps


def gaps_between(first, second):
    """The gaps between two superpixels of one background superpixel, given as lists of boxes."""
    labels = np.ones((14, 8, 90), np.uint32)
    for node, boxes in ((2, first), (3, second)):
        for box in boxes:
            labels[box] = node
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})
    bodies = np.arange(graph.n_nodes)
    return Gaps.of(graph, bodies, bodies > 1, around=False).pairs.tolist()


def test_superpixels_that_face_each_other_across_a_section_have_a_gap():
    assert gaps_between([np.s_[1:6, 2:6, 10:30]], [np.s_[7:12, 2:6, 15:35]]) == [[2, 3]]


def test_slanting_superpixels_whose_boxes_alone_overlap_have_none():
    first = [np.s_[1:6, 2:6, 0:10], np.s_[1:2, 2:6, 0:50]]
    second = [np.s_[7:12, 2:6, 80:90], np.s_[11:12, 2:6, 40:90]]
    assert gaps_between(first, second) == []
