"""Plumbing shared by every layer: it knows no geoscience."""
