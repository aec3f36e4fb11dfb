"""What the mouse, the tools and undo do, and what the canvas shows as a result."""
