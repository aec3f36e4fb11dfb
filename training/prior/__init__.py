"""Fitting the priors: on synthetic tissue, on real tissue, and on the shapes of real neurons."""
