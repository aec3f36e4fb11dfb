"""Parts of the panel that several steps share."""
