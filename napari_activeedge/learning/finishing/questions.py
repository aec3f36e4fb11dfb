"""Weighing a survey against the answers so far: what is left to ask, and what to ask next."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...agglomeration import components
from ...agglomeration.splitting import split_body
from ...errors import InputError
from ...graph import pair_keys
from .contacts import best_of_each, centres
from .neighbours import STAINED, Neighbours
from .survey import Survey

#: A place is left while a query there is expected to win this share of the body.
LEAST_GAIN = 0.0015
#: The log odds that a decision which binds counts for.
BINDING = 30.0
#: A wrong change costs this share of what a right one wins, as it is soon asked about again.
_HARM = 0.2
#: A piece is sought by this power of the trust in its side, as it is lost on a side that goes.
_CLEAN_FIRST = 3
#: The worth that a query keeps after each "not sure", and after each answer, about its two sides.
_AFTER_NOT_SURE, _AFTER_AN_ANSWER = 0.6, 0.85
#: The appeal that a superpixel keeps once it has been asked about, and each time it was not judged.
_SEEN, _NOT_JUDGED = 0.4, 0.02
#: Superpixels are shown from about this far around a link, in pixels, or in typical superpixels.
_REACH, _REACH_IN_SUPERPIXELS = 25, 1.0
_OF_SIZE = 0.7  # the power of its size in a superpixel's appeal
_TOUCHING = 3.0  # how much more appeal two have that touch
_CANDIDATES = 8  # superpixels on each side
#: Two superpixels that do not touch are judged less easily, by 1/e at so many times the reach.
_FAR = 3
#: The largest share that an answer takes from a neighbour which is known to be another cell.
_CARVED = 0.15
#: Added to the log odds of each link on the way to a piece that has just joined. The answer may be
#: right, and yet one of its two superpixels be in the wrong body.
_JUST_JOINED = 1.5


class Said(NamedTuple):
    """The user's decisions: a row for each pair of nodes, overruled or not."""

    pairs: np.ndarray
    votes: np.ndarray  #: the log odds that it adds for "different cells"; 0 for "not sure"
    standing: np.ndarray  #: bool
    locked: np.ndarray  #: bool, by node: it is in a body that is done, or in no cell
    error_rate: float
    newcomers: np.ndarray  #: a node in the bulk of each piece that the latest answers have brought


class Question(NamedTuple):
    """About a branch of the body, or a piece beside it."""

    nodes: tuple[int, int]  #: one that stays in the body, and one of the piece
    group: Neighbours | None  #: None for a branch
    row: int
    model: float  #: the log odds by the models that the two sides are different cells
    earlier: float  #: and those that answers add
    seen: int  #: how many of the two nodes have been asked about before


class Shortlist(NamedTuple):
    question: Question | None  #: None if the body is finished
    places: np.ndarray  #: a node of the body at each place that is left, the question's first


class _Rows(NamedTuple):
    """The branches, or one kind of neighbours."""

    group: Neighbours | None
    pairs: np.ndarray
    model: np.ndarray
    earlier: np.ndarray
    gain: np.ndarray


def shortlist(survey: Survey, said: Said) -> Shortlist:
    """The places that are worth a query, and the best of them."""
    graph, branches = survey.known.graph, survey.branches
    answers = abs(said.votes) < BINDING
    appeal = np.ones(graph.n_nodes)
    appeal[said.pairs[answers]] = _SEEN
    np.multiply.at(appeal, said.pairs[said.votes == 0].ravel(), _NOT_JUDGED)
    fading = np.log(np.where(said.votes == 0, _AFTER_NOT_SURE, _AFTER_AN_ANSWER)) * answers

    earlier = branches.across(said.pairs, said.votes)
    ways = np.column_stack([np.full(len(said.newcomers), survey.root), said.newcomers])
    suspected = branches.across(ways, np.ones(len(ways))) > 0
    chance = expit(branches.log_odds + earlier + _JUST_JOINED * suspected)
    trust = branches.trust(chance)
    size = trust @ graph.sizes
    gain = _gain(chance, said) * np.minimum(branches.worth / graph.sizes[branches.order].sum(), 1)
    gain *= trust[branches.links[:, 0]] * np.exp(branches.across(said.pairs, fading))
    gain *= _ease(survey, branches.links)
    tables = [_Rows(None, branches.links, branches.log_odds, earlier, gain)]

    trust **= _CLEAN_FIRST
    for group in survey.neighbours:
        merit = group.clarity * trust[group.pairs[:, 0]] * np.multiply(*appeal[group.pairs.T])
        pairs = group.pairs[best_of_each(group.rows, merit, len(group.worth))]
        earlier = group.across(survey.inside, said.pairs, said.votes)
        gain = _gain(expit(group.log_odds - earlier), said) * group.worth / (size + group.worth)
        gain *= trust[pairs[:, 0]] * np.exp(group.across(survey.inside, said.pairs, fading))
        tables.append(
            _Rows(group, pairs, -group.log_odds, earlier, gain * ~said.locked[pairs[:, 1]])
        )

    left = [
        (table.gain[row], table, row)
        for table in tables
        for row in np.flatnonzero(table.gain >= LEAST_GAIN).tolist()
    ]
    left.sort(key=lambda entry: -entry[0])
    for rank, (_, table, row) in enumerate(left):
        if (nodes := _pair_to_show(survey, said, table, row, appeal)) is not None:
            odds = float(table.model[row]), float(table.earlier[row])
            seen = int(np.sum(appeal[list(nodes)] < 1))
            places = dict.fromkeys(int(other.pairs[at, 0]) for _, other, at in left[rank:])
            return Shortlist(Question(nodes, table.group, row, *odds, seen), np.array(list(places)))
    return Shortlist(None, np.empty(0, int))


def piece_in_question(survey: Survey, said: Said, question: Question) -> np.ndarray:
    """The nodes that leave or join the body if the answer goes against the preview."""
    known, (near, far), group = survey.known, question.nodes, question.group
    same = said.pairs[said.standing & (said.votes < 0)]
    if group is None:
        branch = survey.branches.nodes(question.row)
        overruled = ~said.standing & (said.votes > 0)
        contested = survey.branches.across(said.pairs, overruled.astype(float))[question.row] > 0
        if question.earlier < 0 or contested:  # It would overrule those that joined the branch.
            return branch
        members, staying, otherwise = survey.branches.order, np.array([near, survey.root]), branch
    else:
        members = np.flatnonzero(survey.bodies == survey.bodies[far])
        refused = said.pairs[said.standing & (said.votes > 0)]
        refused = refused[survey.inside[refused].any(axis=1)]
        staying = np.setdiff1d(np.intersect1d(refused, members), group.nodes(question.row))
        if group.whole or not len(staying):
            return members
        otherwise = group.nodes(question.row)
    try:
        piece = split_body(known.graph, known.scores, members, staying, [far], same)
    except InputError:  # Earlier answers hold the two together, and this one would overrule them.
        return otherwise
    if (
        group is None
        or known.graph.sizes[piece].sum() <= _CARVED * known.graph.sizes[members].sum()
    ):
        return piece
    # Its body is known to be another cell, which one answer must not cut in half.
    tied = components(known.graph.n_nodes, same)
    return piece[tied[piece] == tied[far]]


def _gain(chance: np.ndarray, said: Said) -> np.ndarray:
    """The share of an error that a query is expected to fix, less the harm of a wrong answer."""
    return chance * (1 - said.error_rate) - _HARM * (1 - chance) * said.error_rate


def _reach(survey: Survey) -> float:
    known = survey.known
    return max(_REACH, _REACH_IN_SUPERPIXELS * known.looks.typical_area**0.5)


def _ease(survey: Survey, pairs: np.ndarray) -> np.ndarray:
    """For pairs of nodes, up to 1: whether they are near enough to be judged in one view."""
    graph = survey.known.graph
    low, high = np.split(graph.regions.boxes[pairs], 2, axis=2)
    gaps = (low.max(axis=1) - high.min(axis=1)).clip(0) * graph.spacing
    return np.exp(-((np.linalg.norm(gaps, axis=1) / (_FAR * _reach(survey))) ** 4))


def _pair_to_show(
    survey: Survey, said: Said, table: _Rows, row: int, appeal: np.ndarray
) -> tuple[int, int] | None:
    """A superpixel on each side, in a pair that is new to the user; None if there is none.

    Two cells often join through a speck or through myelin, about which nobody can tell. So the
    largest and cleanest superpixels around the link are taken, even if they do not touch.
    """
    known, link, asked = survey.known, table.pairs[row], pair_keys(said.pairs)
    graph, reach = known.graph, _reach(survey)
    if table.group is None:
        piece = survey.branches.nodes(row)
        rest = np.delete(survey.branches.order, survey.branches.place[piece])
    elif appeal[link].min() >= _SEEN and pair_keys(link)[0] not in asked:
        return int(link[0]), int(link[1])
    else:
        piece, rest = table.group.nodes(row), survey.branches.order

    middle, sides = centres(graph, link).mean(axis=0), []
    for nodes in (rest, piece):
        away = np.linalg.norm(centres(graph, nodes) - middle, axis=1) / reach
        merit = _OF_SIZE * np.log(graph.sizes[nodes]) - STAINED * known.looks.stain[nodes] - away
        merit += np.log(appeal[nodes] + 1e-300)
        best = np.argsort(-merit, kind="stable")[:_CANDIDATES]
        sides.append((nodes[best], merit[best]))
    (near, near_merit), (far, far_merit) = sides
    pairs = np.column_stack([near.repeat(len(far)), np.tile(far, len(near))])
    ease = _ease(survey, pairs)
    merit = np.add.outer(near_merit, far_merit).ravel() + np.log(ease + 1e-300)
    merit -= np.linalg.norm(np.subtract(*centres(graph, pairs.T)), axis=1) / (2 * reach)
    merit += np.log(_TOUCHING) * (graph.find(pairs) >= 0)
    merit[np.isin(pair_keys(pairs), asked) | (ease < np.exp(-1))] = -np.inf
    first, second = pairs[merit.argmax()].tolist()
    return (first, second) if np.isfinite(merit.max()) else None
