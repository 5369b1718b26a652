"""The Tephra2 ash-fall model, its winds and its file formats."""
