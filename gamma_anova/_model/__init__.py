"""The fits as statsmodels models and results."""
