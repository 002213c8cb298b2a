"""Hypothesis tests: two nested models, the rules that choose a method, and its result."""
