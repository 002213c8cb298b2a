"""A model of the data, which gives the estimate of any linear function of its coefficients."""

from .base import Estimator, GammaCheck, Point
from .groups import InGroups
from .regression import InRegression
from .saturated import Saturated

__all__ = ["Estimator", "GammaCheck", "InGroups", "InRegression", "Point", "Saturated"]
