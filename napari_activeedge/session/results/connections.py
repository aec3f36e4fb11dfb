"""Which bodies the synapses connect."""

import numpy as np

from ..editing.history import History


def partners(history: History) -> np.ndarray:
    """``[k, 2]``: the bodies at each synapse's pre and post site; 0 where there is no cell."""
    return history.cells[history.synapse_nodes()]


def connections(sides: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of the connection table, strongest first, from the `partners`.

    A body's synapses onto itself count, as they often reveal a false merge.
    """
    pairs, counts = np.unique(sides[sides.all(axis=1)], axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return {"pre": pairs[order, 0], "post": pairs[order, 1], "synapses": counts[order]}


def inputs_and_outputs(sides: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
    """For the bodies with these labels, the post and the pre sites in each."""
    length = int(labels.max(initial=0)) + 1
    outputs, inputs = (np.bincount(side, minlength=length)[labels] for side in sides.T)
    return {"inputs": inputs, "outputs": outputs}


def doubts_about_points(history: History) -> list[str]:
    """Sentences for the user about seeds that share a body, and synapses that connect nothing."""
    seeds, found = history.constraints.seeded, []
    if len(shared := seeds.sharing(history.cells)):
        labels = np.unique(history.cells[seeds.nodes[shared[:, 0]]])
        found.append(
            f"The seeds of two cells share a superpixel, or a body that is done, in body "
            f"{', '.join(map(str, labels))}. Cut that superpixel, or mark the body as not done."
        )
    if stray := int(np.count_nonzero(~partners(history).all(axis=1))):
        found.append(f"The connections leave out {stray:,} of the synapses: a site is in no cell.")
    return found
