"""Rows that depend on each other within units: estimating equations and their sandwich."""
