"""The mathematics of reliability: no files, no models and no solvers."""
