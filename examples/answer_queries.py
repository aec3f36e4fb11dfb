"""
Answer queries
==============

A `Session` does what the window does. It asks whether two superpixels are different cells, learns
from the answers, and redraws the bodies after every ten.

Here the answers are simulated from the synthetic sample's ground truth. The error is the variation
of information (VI), in bits, which is 0 for a perfect segmentation.
"""

import numpy as np

import napari_activeedge as ae

sample = ae.synthetic((384, 384), seed=0)
# The built-in network would leave nothing to merge in so easy a sample.
filters = ae.Options(pretrained=False)
superpixels = ae.make_superpixels(sample.image, options=filters)


def report(title, labels):
    vi = ae.evaluate(labels, sample.truth)["vi"]
    print(f"{title}: {len(np.unique(labels))} bodies, VI {vi:.2f}")


def true_cell(superpixel):
    """The cell of the ground truth that covers most of a superpixel."""
    return np.bincount(sample.truth[superpixels == superpixel]).argmax()


report("superpixels", superpixels)

# %%
# Even before the first answer there is a segmentation, from a built-in prior. ``autosave=False``
# keeps the work in memory; give a ``path`` instead to save every answer in a project.

with ae.Session.create(
    sample.image, superpixels=superpixels, options=filters, autosave=False
) as session:
    report("0 answers", session.segmentation())

    while session.answers < 60 and (query := session.next_query()):
        first, second = query.superpixels
        # True means different cells, False the same cell, and None not sure.
        session.answer(true_cell(first) != true_cell(second))

        if session.answers % 20 == 0:
            session.run_round()  # Learn from the latest answers before scoring.
            report(f"{session.answers} answers", session.segmentation())
