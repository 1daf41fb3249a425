"""From a forecast to a recipe: the objective, the limits, and the design of experiments."""
