"""Coordinate systems, observations, grids and their file formats."""
