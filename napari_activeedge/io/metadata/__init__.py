"""Voxel sizes and origins, as microscopes and other programs write them down."""
