"""Checks of the arguments that are not data."""
