"""Files that appear whole or not at all, and that one process writes at a time."""
