"""The project file: saving, loading, autosaves and the inputs that it links to."""
