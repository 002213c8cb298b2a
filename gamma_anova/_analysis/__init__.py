"""Labelled analyses: they join the checked input to the numerics."""
