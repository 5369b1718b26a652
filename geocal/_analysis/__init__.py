"""Geostatistics of observations: joins coordinate systems to the plain arrays below."""
