"""
Train a model and segment another image
=======================================

If one image is fully labelled, `train` learns from its labels, with no queries. The model holds
every step from the raw image to bodies, so a new image needs no other input.

This script writes ``cells.model`` to the current folder.
"""

import napari_activeedge as ae

labelled = ae.synthetic((256, 256), seed=0)
# The built-in network would leave nothing to merge in so easy a sample.
filters = ae.Options(pretrained=False)
ae.train(labelled.image, labelled.truth, options=filters).save("cells.model")

# %%
# Apply the saved model to an image that it has not seen. Training has chosen a threshold.

new = ae.synthetic((256, 256), seed=1)
model = ae.Model.load("cells.model")


def report(title, labels):
    """Print the two kinds of error, in bits. Both are 0 for a perfect segmentation."""
    scores = ae.evaluate(labels, new.truth)
    splits, merges = scores["false_splits"], scores["false_merges"]
    print(f"{title}: false splits {splits:.2f}, false merges {merges:.2f}")


report("superpixels", ae.make_superpixels(new.image, options=filters))
report("model", ae.segment(new.image, model))

# %%
# A lower threshold merges less, which leaves more false splits. A higher one makes more false
# merges.

for threshold in (0.05, 0.95):
    report(f"threshold {threshold}", ae.segment(new.image, model, merge={"threshold": threshold}))
