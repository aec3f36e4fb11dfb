"""The constants of the question engine, each with its unit.

``python -m benchmarks.constants`` measures what happens without each rule, and docs/benchmarks.md
has the result. Lengths are in pixels along x.
"""

# What can be judged, and what is a candidate.

#: Pixels: half the width of a thin neurite. Errors of the user are shared over this distance too.
REACH = 16.0
#: Sections. Two superpixels that lie further apart cannot be judged in one view.
MOST_SECTIONS_APART = 3
#: Means, from 0 to 1. In sections, connected superpixels above both form a dark band.
MYELIN_DARKNESS, MYELIN_MEMBRANE = 0.69, 0.1
#: Voxels. A larger dark band is myelin, and a smaller one is a synapse or the like.
LEAST_SHEATH = 5000
#: Mean of the membrane map. Above it a superpixel is in no cell, even if bright, like loose myelin.
ALL_MEMBRANE = 0.9
#: Share of a superpixel's surface. With more against myelin, it is a pocket in a loose sheath.
POCKET = 0.33
#: A chance and a score, which only save time. Moving a branch to a neighbouring body is a candidate
#: if its link is wrong with at least this chance, and a boundary between them is below this score.
DOUBTFUL_LINK, OPEN_BOUNDARY = 0.02, 0.7

# What answers are worth.

#: Chance. The share of wrong answers that is assumed until confirmations measure it.
USUAL_ERROR_RATE = 0.07
#: Log odds: the standard deviations of the belief in that rate, and in the model's calibration.
SPREAD_OF_RATE, SPREAD_OF_MODEL = 1.0, 0.5
#: Chance. However poor the place and the user, an answer is right more often than not.
MOST_NOISE = 0.45
#: Log odds. The weight of an edit or a clicked answer, which no other answers outweigh.
BINDING = 30.0
#: Log odds. After an answer has merged or split, the model's earlier odds against it fall by this.
FORGIVEN = 1.0

# What a query is worth.

#: Chance. The model is wrong this often even where it is sure, which matters between large bodies.
OVERLOOKED = 0.01
#: Chance. A wrong change is reversed this often, if its sides have places left to ask at.
CAUGHT = 0.85
#: Ratio. A query's gain is multiplied by this for each earlier one about its sides, and for each
#: superpixel nearby that could not be judged.
TIRING = 0.7
#: Answers. Until then the model's confidence is untested, so queries go on where it sees no error.
TESTED_AFTER = 60
#: Share. With the goal of connections this much weight stays with the volume, as a piece without a
#: synapse may lead to some.
OF_VOLUME = 0.1
#: Power. Finish values a piece by its share of the body to this power, so that spines count.
BRANCH_POWER = 0.33
#: Share of a body below which Finish takes a piece for a sliver, unless it is over `REACH` across.
SLIVER = 0.01
#: Share of a body, to the `BRANCH_POWER`. Finish ends when no query is expected to gain more.
LEAST_FINISH_GAIN = 0.0053

# Which two superpixels to show.

#: Exponents of the factors in a pair's merit: the chance that neither superpixel is a stray, and
#: their volumes times their shared area.
OF_PURITY, OF_SIZE = 10.0, 0.5
#: Ratio. A pair's merit is multiplied by this if its superpixels do not meet within a section.
NO_MEMBRANE = 0.4
