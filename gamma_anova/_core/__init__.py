"""The numerics. NumPy and SciPy only: no labels, no frames, no input checks."""
