"""Checks of the model: residuals, goodness of fit, straight lines and the reach of a result."""
