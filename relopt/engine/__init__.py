"""The jobs themselves: choose, build, solve, repair, verify."""
