"""How far a segmentation is from the truth.

Every measure is a function of one sparse table of overlaps, with a row for each body and a column
for each true body. Voxels whose truth is 0 are not labelled, and are left out.
"""

from .scores import apd, evaluate, spd, split_rand, split_vi, worst_bodies
from .tables import majority, merge_rows, node_overlaps, overlaps
from .truth import away_from_borders, read_truth, understand_truth, unlinked_truth
