"""Rate a run's scores against its labels. Nothing here asks a model."""
