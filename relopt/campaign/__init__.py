"""Accept, reject or continue, from the results of tests as they come in."""
