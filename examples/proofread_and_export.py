"""
Proofread a segmentation and export it
======================================

A segmentation from any tool can be opened as it is, and corrected. Every edit is saved in a project
at once, and can be undone, even after the project has been closed.

This script writes ``cells.activeedge``, ``cells.tif`` and ``cells.csv`` to the current folder. A
project is never overwritten, so delete ``cells.activeedge`` before you run it again.
"""

import numpy as np

import napari_activeedge as ae

sample = ae.synthetic((192, 192), seed=0)


def report(title, labels):
    vi = ae.evaluate(labels, sample.truth)["vi"]
    print(f"{title}: {len(np.unique(labels))} bodies, VI {vi:.3f}")


# %%
# Make a segmentation with one error: the lower half of the largest cell has an id of its own.

voxels = np.argwhere(sample.truth == np.bincount(sample.truth.ravel()).argmax())
upper, lower = np.array_split(voxels, 2)
flawed = sample.truth.copy()
flawed[tuple(lower.T)] = sample.truth.max() + 1

# %%
# Merge the halves. As with a click in the window, any voxel of a body selects it.

with ae.Session.create(sample.image, segmentation=flawed, path="cells.activeedge") as session:
    report("given", session.segmentation())
    session.merge(tuple(upper[0]), tuple(lower[0]))
    report("merged", session.segmentation())

# %%
# The project opens with its undo history. Export the labels, and a table with a row for each body.

with ae.Session.open("cells.activeedge") as session:
    session.undo()
    report("undone", session.segmentation())
    session.redo()
    session.export("cells.tif")
    session.export("cells.csv", "bodies")

report("exported", np.asarray(ae.open_volume("cells.tif").data))
