"""Results for people: the terminal and files."""
