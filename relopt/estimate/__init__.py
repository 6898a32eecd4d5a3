"""Model parameters from observations: growth curves from failures, and transitions from traces."""
