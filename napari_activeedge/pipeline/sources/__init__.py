"""One module for each source of membrane probabilities. `registry.MEMBRANE_SOURCES` lists them.

Each has ``configure(recipe, request)``, which returns the recipe with the source's choices made.
One that gives the recipe a `Predictor` also has ``load(arrays)``, which reads it from a file.
``pretrained`` is chosen by no input, so it has ``offer`` and ``follow`` in place of ``configure``.
"""
