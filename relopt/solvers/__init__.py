"""Back ends, and the loops that run them on Pyomo models."""
