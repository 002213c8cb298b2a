"""The options of `GammaModel.fit`: which are known, and statsmodels' sandwich covariances."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from .._core.numerics.special import Array
from .._errors import ArgumentTypeError, GammaANOVAError, listing, suggestion
from .._input.arguments.options import check_choice
from .._input.table import align

_COMMON = (
    "cov_type cov_kwds use_t maxiter full_output callback retall skip_hessian warn_convergence"
)
# statsmodels passes over a keyword that the optimiser does not know.
_OPTIMISERS = {
    "newton": "tol ridge_factor",
    "nm": "xtol ftol maxfun",
    "bfgs": "gtol norm epsilon",
    "lbfgs": "m pgtol factr maxfun maxls epsilon approx_grad bounds loglike_and_score iprint",
    "powell": "xtol ftol maxfun start_direc",
    "cg": "gtol norm epsilon",
    "ncg": "fhess_p avextol epsilon",
    "basinhopping": "niter niter_success T stepsize interval minimizer seed rng",
    "minimize": None,  # SciPy checks these
}
_NOT_HERE = {
    **dict.fromkeys(
        ("offset", "exposure", "var_weights", "freq_weights", "zeros"), "Pass it to the model."
    ),
    "weights": "Pass var_weights or freq_weights to the model.",
    "subset": "Pass it to from_formula.",
}
_TUNING = {name for names in _OPTIMISERS.values() for name in (names or "").split()}
_SETTINGS = ("cov_type", "cov_kwds", "df_resid_inference", "n_groups")


def check(method: str, options: dict[str, Any]) -> None:
    """Refuse an unknown keyword. Another optimiser's tuning is let be: it cannot change the fit."""
    own = _OPTIMISERS[check_choice("method", method, _OPTIMISERS)]
    known = [*_COMMON.split(), *(own or "").split()]
    for name in options:
        if name in _NOT_HERE or (own and name not in known and name not in _TUNING):
            advice = _NOT_HERE.get(name, f"The options are {listing(known, 20)}.")
            raise ArgumentTypeError(
                f"fit() has no option {name!r}.{suggestion(name, known)} {advice}"
            )
    if options.get("cov_kwds") and options.get("cov_type", "nonrobust") == "nonrobust":
        raise GammaANOVAError("cov_kwds needs a cov_type, such as 'cluster'.")


def sandwich(
    scores: Array, index: pd.Index, counts: Array | None, cov_type: str, cov_kwds: Any, use_t: bool
) -> tuple[Array, dict[str, Any]]:
    """A root of the robust covariance, and the attributes that describe it.

    The ``scores`` are in a basis where the information is the identity, so nothing cancels.
    """
    options = dict(cov_kwds or {})
    if counts is not None and str(cov_type).lower() != "cluster":
        if not str(cov_type).upper().startswith("HC"):
            raise GammaANOVAError(
                f"cov_type={cov_type!r} cannot take freq_weights. Repeat the rows."
            )
        scores = scores / np.sqrt(counts)[:, None]
    for name in {"groups", "time"} & set(options):
        if isinstance(options[name], pd.Series | pd.DataFrame):
            labelled = pd.DataFrame(align(options[name], index, f"cov_kwds[{name!r}]"))
            if labelled.isna().any(axis=None):
                raise GammaANOVAError(f"cov_kwds[{name!r}] has missing values. Fill them.")
            codes = [pd.factorize(column, sort=True)[0] for _, column in labelled.items()]
            options[name] = np.squeeze(np.column_stack(codes))
    identity = np.eye(scores.shape[1])
    model = SimpleNamespace(score_obs=lambda _: scores, hessian=lambda _: -identity)
    try:
        found = LikelihoodModelResults(
            model, identity[0], identity, cov_type=cov_type, cov_kwds=options, use_t=use_t
        )
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        raise GammaANOVAError(
            f"Cannot use cov_type={cov_type!r} ({type(error).__name__}: {error}). Try 'HC0', or "
            "'cluster' with cov_kwds={'groups': data['site']}."
        ) from None
    settings = {name: value for name, value in vars(found).items() if name in _SETTINGS}
    covariance = found.cov_params_default
    if counts is not None and "groups" in options and options.get("use_correction", True):
        as_counted, as_given = ((n - 1) / (n - len(identity)) for n in (counts.sum(), counts.size))
        covariance = covariance * as_counted / as_given
    return root_of(covariance), settings


def root_of(covariance: Array) -> Array:
    scale = np.sqrt(np.abs(np.diag(covariance))).clip(min=1e-300)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(values.clip(min=0))
