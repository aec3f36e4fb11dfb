"""Which place is asked about after an answer that has changed much, on graphs of a few pieces."""

import numpy as np
import pytest

from napari_activeedge.graph import build_graph
from napari_activeedge.learning.doubts import find_doubts
from napari_activeedge.learning.evidence import AnswerLog, Grounds, Reliability
from napari_activeedge.learning.evidence.confirmation import Plan, next_confirmation
from napari_activeedge.learning.finishing.questions import (
    Question,
    Said,
    piece_in_question,
    shortlist,
)
from napari_activeedge.learning.finishing.survey import Survey
from napari_activeedge.learning.sides import Sides

NO_PAIRS = np.empty((0, 2), int)


def graph_of(rows, widths, height=40):
    labels = np.repeat(np.repeat(rows, widths, axis=1), height, axis=0)[None].astype(np.uint32)
    flat = np.zeros(labels.shape, np.uint8)
    return build_graph(labels, {"membrane": flat, "image": flat})


def log_of(boundaries, signs, model=2.0):
    table = np.tile(Grounds(model, 1, 0, 0, 1, 0), (len(signs), 1)).astype(float)
    return AnswerLog(np.array(boundaries), np.array(signs), np.ones(len(signs), bool), table)


@pytest.mark.parametrize(("width", "asked"), [(4, [1, 2]), (40, None)])
def test_a_sliver_that_alone_joins_two_sides_is_checked_against_its_own(width, asked):
    graph = graph_of([[1, 2, 3]], [40, width, 80])
    series, plan = log_of([1], [-1]), Plan(np.empty((0, 6)), Reliability(0.02), 0.001)
    sides, scores = np.array([0, 1, 1, 2]), np.array([0.4, 0.8])
    found = next_confirmation(
        graph, sides, False, scores, series, series.boundaries, NO_PAIRS, plan, graph.sizes
    )
    assert (found and graph.edges[found[0]].tolist()) == asked


def test_a_boundary_that_has_only_misled_is_not_shown_again():
    graph = graph_of([[1, 3], [2, 4]], [40, 40])
    bodies, (misled, upheld) = np.array([0, 1, 1, 3, 3]), graph.find(np.array([[1, 3], [2, 4]]))
    sizes = np.array([[1600.0, 1600], [3200, 3200], [1600, 1600]])
    apart, odds = np.array([False, True, False]), np.full(3, -2.0)
    sides, none = (
        Sides(np.array([0, 1, 1, 2]), apart, odds, sizes, np.arange(3), sizes),
        [False] * 4,
    )

    def place_after(boundaries, signs):
        doubts, _ = find_doubts(
            graph,
            sides,
            bodies,
            np.full(4, 0.3),
            answers=log_of(boundaries, signs, model=-2.0),
            reliability=Reliability(0.1),
            settled=np.array(none),
            skipped=np.array(none),
            early=0,
        )
        return doubts.boundaries[1]

    assert place_after([misled, upheld], [-1, 1]) == upheld
    assert place_after([misled, upheld, upheld], [-1, 1, 1]) == -1


def survey_of(graph, bodies, scores):
    keywords = {"scores": scores, "propagated": scores, "same": NO_PAIRS, "across_gaps": False}
    return Survey.of(graph, np.array(bodies), 1, **keywords)


def said(graph, different=NO_PAIRS, newcomers=()):
    pairs, free = np.array(different), np.zeros(graph.n_nodes, bool)
    votes, standing = np.full(len(pairs), 3.0), np.ones(len(pairs), bool)
    return Said(pairs, votes, standing, free, 0.05, np.array(newcomers, int))


def test_finish_looks_again_at_the_way_to_a_piece_that_has_just_joined():
    graph = graph_of([[2, 1, 3]], [40, 40, 40])
    survey = survey_of(graph, [0, 1, 1, 1], np.full(2, 0.45))
    for newcomer in (2, 3):
        assert shortlist(survey, said(graph, newcomers=[newcomer])).question.nodes == (1, newcomer)


@pytest.mark.parametrize(("rest", "piece"), [(600, [2, 3]), (40, [2])])
def test_finish_takes_no_large_part_from_a_body_that_is_known_to_be_another_cell(rest, piece):
    graph = graph_of([[1, 1, 1], [2, 3, 4]], [20, 20, rest])
    scores = np.where((graph.edges == (2, 3)).all(axis=1), 0.05, 0.4)
    survey = survey_of(graph, [0, 1, 2, 2, 2], scores)
    group = next(group for group in survey.neighbours if not group.whole)
    row = next(row for row in range(len(group.worth)) if 2 in group.nodes(row))
    question = Question((1, 2), group, row, 0, 0, 0)
    assert piece_in_question(survey, said(graph, [[1, 4]]), question).tolist() == piece
