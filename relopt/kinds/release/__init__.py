"""Testing effort before a release: cost against reliability in operation (Okamura and Dohi)."""
