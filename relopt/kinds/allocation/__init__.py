"""How to share testing effort among modules whose reliability grows with it (Lyu et al.; Lo et al.)."""
