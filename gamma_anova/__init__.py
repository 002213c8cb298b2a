"""Analysis of variance for positive, skewed data. Start with `GammaANOVA`."""

from . import datasets
from ._anova import GammaANOVA
from ._errors import GammaANOVAError, GammaANOVAWarning
from ._functions.oneway import gamma_oneway
from ._functions.power import null_quantiles, simulate_power, solve_sample_size
from ._functions.shapes import dirichlet_shape_test, shape_ratio_test, shape_test
from ._functions.shiue_bain import shiue_bain_test
from ._model.model import GammaModel
from ._storage import restore as _restore  # noqa: F401  (pickles call it by this name)

__version__ = "0.1.0"

__all__ = [
    "GammaANOVA",
    "GammaANOVAError",
    "GammaANOVAWarning",
    "GammaModel",
    "datasets",
    "dirichlet_shape_test",
    "gamma_oneway",
    "null_quantiles",
    "shape_ratio_test",
    "shape_test",
    "shiue_bain_test",
    "simulate_power",
    "solve_sample_size",
]
