"""What is tried in a solve, and what is tried next where that falls short. `order.py` has the one list."""
