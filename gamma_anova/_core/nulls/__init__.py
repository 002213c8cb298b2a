"""The hypotheses, and the null distributions of their statistics."""
