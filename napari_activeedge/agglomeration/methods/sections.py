"""For serial sections: blended, with slivers kept from bridging cells; then profiles are linked."""

from dataclasses import replace

import numpy as np

from ..constraints import name_bodies
from ..context import absorb_mitochondria
from ..linking import link_profiles
from ..problem import MergeProblem

#: The mean membrane value from which a superpixel is membrane, myelin or the space between cells:
#: of a probability, and of the image itself, in which organelles are nearly as dark.
_SLIVER = {True: 0.7, False: 0.85}


def merge(problem: MergeProblem) -> np.ndarray:
    graph = problem.graph
    has_map = "smooth" in graph.channels or "mito" in graph.channels
    slivers = graph.region_means("membrane") > _SLIVER[has_map]
    aside = slivers if problem.mitochondria is None else slivers | problem.mitochondria
    bodies = replace(problem, mitochondria=aside, overwrite=False).agglomerate(
        delayed=True, blended=True
    )
    absorb_mitochondria(bodies, slivers)  # each joins one body, as a mitochondrion does
    named = name_bodies(graph, bodies.partition())
    if problem.has_second_stage:
        return named  # The second stage links the profiles, and better than their overlap does.
    return link_profiles(graph, named, problem.constraints)
