"""Analyses of labelled data: the layer between the validated input and the numeric core."""
