"""The history of decisions, and the constraints and bodies that follow from it."""
