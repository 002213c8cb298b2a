"""Intervals, and comparisons of several means."""
