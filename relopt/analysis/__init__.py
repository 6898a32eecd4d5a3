"""Questions that need no optimisation model: an architecture's reliability, fitted curves and observed profiles."""
