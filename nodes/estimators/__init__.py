"""State estimators. They see a model, never a graph or a bus."""
