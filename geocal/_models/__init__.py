"""The model contract, parameters, and running a model. Knows no survey's values."""
