"""The five steps of the panel, and what only they use."""
