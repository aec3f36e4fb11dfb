"""Training on a whole ground truth."""
