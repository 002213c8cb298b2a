"""Rows that are averages: one of weight ``w`` has the shape ``w a``."""

from . import sampling  # noqa: F401  (it registers its sampler)
