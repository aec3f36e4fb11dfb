import numpy as np
import pytest

from napari_activeedge.agglomeration import Constraints, MergeSettings, agglomerate
from napari_activeedge.agglomeration.methods.sections import find_links, link_profiles
from napari_activeedge.forest import Forest
from napari_activeedge.graph import build_graph, feature_names


def stack(*sections):
    """The graph of sections, each a list of (first column, last column, membrane value)."""
    labels, membrane = np.zeros((len(sections), 20, 100), np.uint32), np.zeros((9, 20, 100), "u1")
    for z, profiles in enumerate(sections):
        for start, stop, value in profiles:
            labels[z, :, start:stop], membrane[z, :, start:stop] = labels.max() + 1, value
    return build_graph(labels, {"membrane": membrane[: len(labels)]})


def linked(graph, **constraints):
    return link_profiles(graph, np.arange(graph.n_nodes), Constraints(**constraints))


def test_overlaps_are_measured_both_ways():
    links = find_links(stack([(0, 40, 0)], [(30, 50, 0)]), np.arange(3))
    assert links.pairs.tolist() == [[1, 2]]
    assert links.overlaps[0] == pytest.approx([0.25, 0.5])


def test_profiles_are_linked_if_they_match_and_no_answer_forbids_it():
    graph = stack([(0, 20, 0), (20, 60, 0)], [(0, 24, 0), (55, 100, 0)])
    bodies = linked(graph)
    assert bodies[1] == bodies[3]
    assert len(set(bodies[1:])) == 3
    assert len(set(linked(graph, different=np.array([[1, 3]]))[1:])) == 4


def test_a_cell_continues_in_the_section_after_next():
    bodies = linked(stack([(0, 20, 0)], [(60, 100, 0)], [(1, 21, 0)]))
    assert bodies[1] == bodies[3] != bodies[2]


def test_a_sliver_of_membrane_bridges_no_cells():
    graph = stack([(0, 45, 10), (45, 55, 250), (55, 100, 10)])
    merge_all = Forest.added([], -3.0, len(feature_names(graph)))
    for method, joined in (("blended", True), ("sections", False)):
        bodies = agglomerate(graph, merge_all, MergeSettings(method))
        assert (bodies[1] == bodies[3]) == joined
