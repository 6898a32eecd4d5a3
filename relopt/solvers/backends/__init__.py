"""One module for each solver that relopt can drive."""
