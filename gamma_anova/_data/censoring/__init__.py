"""Data in which some rows are known only by their bounds."""

from .data import WithCensoring

__all__ = ["WithCensoring"]
