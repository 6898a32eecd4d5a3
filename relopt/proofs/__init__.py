"""The methods that prove a plan of tests, one to a file, and the repair and the searches that they share."""
