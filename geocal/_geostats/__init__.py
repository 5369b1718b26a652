"""Covariance, variograms, weights, kriging and simulation, on plain arrays in metres."""
