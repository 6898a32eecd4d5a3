"""Data alone, for a model that the analyst writes."""
