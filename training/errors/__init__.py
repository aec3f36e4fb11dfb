"""Fitting the model of errors: the chance that each candidate of `questions` is one."""
