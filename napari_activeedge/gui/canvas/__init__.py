"""The layers on napari's canvas, where they lie, and where the camera looks."""
