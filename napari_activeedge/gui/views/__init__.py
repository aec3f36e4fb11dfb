"""The views beside napari's canvas: further planes, neighbouring sections, and 3D."""
