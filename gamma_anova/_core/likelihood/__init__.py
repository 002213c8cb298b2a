"""The gamma likelihood, and its maxima."""
