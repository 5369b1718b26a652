"""What saved files share: the container, and the records of models and surveys."""
