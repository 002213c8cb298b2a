"""The designs: a one-way layout, a larger model, and the means that each has."""
