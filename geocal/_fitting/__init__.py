"""Costs, weightings, the search, the reweighting loop and its results. Knows no volcano."""
