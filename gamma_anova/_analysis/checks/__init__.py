"""Checks of the model: residuals, goodness of fit and straight lines."""
