"""`GammaModel`: the one statsmodels model behind every fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodResultsWrapper

from .._core.censoring.data import Censored
from .._core.censoring.unbounded import escaping_cells
from .._core.numerics.special import Array
from .._errors import GammaANOVAError, UnavailableError, listing, warn
from .._input import data as inputs
from .._input.arguments.options import check_choice
from .._input.arrays import designs
from .._input.formula import design, frame
from .._input.formula.new_rows import NewRows
from . import fit_options
from .likelihood import Likelihood, Outline, of_regression
from .results import GammaResults

_MAX_PREDICTOR = 1e100


class GammaModel(GenericLikelihoodModel):
    """Gamma regression by maximum likelihood, with log links for the mean and the shape.

    Unlike statsmodels' GLM it maximises over the shape too, so ``llf``, ``aic`` and likelihood
    ratios are right. Most users will want `from_formula`.

    Parameters
    ----------
    endog : array_like
        The positive response. pandas inputs must share their index.
    exog : array_like, optional
        The design of the log mean. No intercept is added; the default is an intercept alone.
    exog_shape : array_like, optional
        The design of the log shape. The default is one shape for all rows.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value. ``n_dropped`` counts them.

    Examples
    --------
    >>> from gamma_anova import GammaModel, datasets
    >>> poisons = datasets.load("poisons")
    >>> fit = GammaModel.from_formula("time ~ C(poison) * C(treat)", poisons).fit()
    >>> round(fit.llf, 4)
    50.0573
    """

    results_class = GammaResults

    def __init__(
        self, endog: Any, exog: Any = None, exog_shape: Any = None, *, missing: str = "drop"
    ) -> None:
        check_choice("missing", missing, ("drop", "raise"))
        cells, (x, z), response, n_dropped = designs.read(endog, exog, exog_shape, missing)
        for matrix in (x, z):
            _refuse_aliasing(inputs.aliased_columns(matrix))
        if inputs.fits_exactly(cells.stats, x.values):
            raise GammaANOVAError(inputs.saturated_message(cells.stats, x.values))
        self._bind(of_regression(cells, x, z), response, n_dropped)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        shape_formula: str | None = None,
        *,
        subset: Any = None,
        missing: str = "drop",
    ) -> GammaModel:
        """Build the model from a formula and a pandas or polars DataFrame.

        Parameters
        ----------
        formula : str
            The model of the log mean, such as ``"y ~ C(a) * C(b) + x"``.
        data : DataFrame
        shape_formula : str, optional
            The model of the log shape, such as ``"~ C(a)"``. The default is one shape.
        subset : array_like, optional
            The rows to use: True or False for each, or labels of the index.
        missing : {"drop", "raise"}
        """
        source = frame.read(data, formula, shape_formula, missing, subset)
        layout, shape_terms = design.Design(source), source.shape_terms or [()]
        terms = layout.named_terms()
        x, z = layout.matrix(terms), layout.matrix(shape_terms)
        for matrix in (x, z):
            _refuse_aliasing(layout.aliasing(matrix))
        if problem := layout.shape_problem(x.values, shape_terms):
            raise GammaANOVAError(problem)
        likelihood = of_regression(layout.cells, x, z)
        new_rows = NewRows.of(layout, terms, x.names)
        model = cls._of(likelihood, source.response, source.n_dropped, new_rows)
        model.formula = formula
        return model

    @classmethod
    def _of(
        cls,
        source: Likelihood | Outline,
        response: str,
        n_dropped: int,
        new_rows: NewRows | None = None,
    ) -> GammaModel:
        model = cls.__new__(cls)
        model._bind(source, response, n_dropped, new_rows)
        return model

    def _bind(
        self,
        source: Likelihood | Outline,
        response: str,
        n_dropped: int,
        new_rows: NewRows | None = None,
    ) -> None:
        """With an `Outline` alone, it is a model whose data have been removed."""
        self._source, self._response = source, response
        self._new_rows, self.n_dropped = new_rows, n_dropped
        if isinstance(source, Outline):
            self._outline = source
            super().__init__(pd.Series([1.0], name=response), None, hasconst=True)
            self.endog = self.exog = None
        else:
            _check_sizes(source)
            self._outline = source.outline()
            super().__init__(*_shown_to_statsmodels(source, response), hasconst=True)
        self.data.xnames = list(self._outline.names)

    def _remove_data(self) -> None:
        new_rows = self._new_rows and self._new_rows.without_data()
        self._bind(self._outline, self._response, self.n_dropped, new_rows)

    @property
    def _likelihood(self) -> Likelihood:
        if isinstance(self._source, Outline):
            raise UnavailableError(
                "This needs the data, which remove_data() took away. predict(new) and "
                "get_prediction(new, method='wald') still work; for the rest, fit again."
            )
        return self._source

    def initialize(self) -> None:
        """Count the parameters. The base class would take a slow rank, and miss the shapes."""
        self.nparams, self.nobs = len(self._outline.names), self._outline.nobs
        self.k_extra = self.nparams - self._outline.n_means
        self.df_model, self.df_resid = self._outline.n_means - 1, self.nobs - self.nparams

    def _in_order(self, params: Any) -> Array:
        """Parameters with their names go by those."""
        names = self._outline.names
        named = isinstance(params, pd.Series) and set(params.index) == set(names)
        return np.asarray(params[names] if named and params.index.is_unique else params)

    def loglike(self, params: Array) -> float:
        """The log-likelihood."""
        return float(self._likelihood.terms(self._in_order(params)).sum())

    def loglikeobs(self, params: Array) -> Array:
        """Each observation's log-likelihood."""
        return self._likelihood.by_row().terms(self._in_order(params))

    def score(self, params: Array) -> Array:
        """The gradient of `loglike`, analytically."""
        return self._likelihood.scores(self._in_order(params)).sum(axis=0)

    def score_obs(self, params: Array, **kwds: Any) -> Array:
        """Each observation's score."""
        return self._likelihood.by_row().scores(self._in_order(params))

    def hessian(self, params: Array) -> Array:
        """The second derivatives of `loglike`, analytically."""
        return -self._likelihood.information(self._in_order(params))

    def predict(self, params: Array, exog: Any = None) -> Array:
        """The means at new data, or at the rows used."""
        with np.errstate(over="ignore"):
            return np.exp(self._mean_rows(exog) @ self._in_order(params))

    def _mean_rows(self, exog: Any) -> Array:
        """For each row, the weights on the parameters that give its log mean."""
        if exog is None:
            return self._likelihood.by_row().mean_map
        names, count = self._outline.names, self._outline.n_columns
        if not count:
            raise GammaANOVAError(
                "A one-way fit has no design to apply to new data. Use GammaANOVA.conf_int, or fit "
                "GammaModel.from_formula."
            )
        rows = self._new_rows(exog) if self._new_rows else designs.new_rows(exog, names[:count])
        return np.hstack([rows, np.zeros((len(rows), len(names) - count))])

    def fit(
        self, start_params: Any = None, method: str = "newton", disp: bool = False, **kwargs: Any
    ) -> LikelihoodResultsWrapper:
        """Maximise the likelihood. It needs no starting values, in any units.

        statsmodels' optimiser starts at the highest maximum that the package's own search finds,
        and its outcome is checked. The other arguments are those of ``GenericLikelihoodModel.fit``:
        ``cov_type``, ``cov_kwds``, ``use_t``, ``maxiter`` and the optimiser's own.

        Returns
        -------
        results
            statsmodels results with labelled ``params``, ``predict`` and ``get_prediction``.
        """
        fit_options.check(method, kwargs)
        cov_type, cov_kwds = kwargs.pop("cov_type", "nonrobust"), kwargs.pop("cov_kwds", None)
        likelihood = self._likelihood
        solution = likelihood.params(likelihood.solution)[:, 0]
        attempts: list[tuple[Any, dict[str, Any]]] = []
        if start_params is not None or method != "newton":
            start = solution if start_params is None else self._in_order(start_params)
            attempts.append((start, {}))
        if method == "newton":
            # It is undamped, so may fail from the user's start, and its tolerance suits no units
            # in particular. From the maximum take one step, or none if that would be noise.
            attempts += [(solution, {"tol": tol, "ridge_factor": 0}) for tol in (1e300, np.inf)]
        for start, options in attempts:
            try:
                with np.errstate(all="ignore"):
                    quiet = {"disp": disp, "skip_hessian": True, "warn_convergence": False}
                    results = super().fit(start, method, **quiet | kwargs | options)
                    if likelihood.is_at_maximum(results.params):
                        results._set_covariance(cov_type, cov_kwds)
                        _warn_of_infinite_means(likelihood)
                        return LikelihoodResultsWrapper(results)
            except np.linalg.LinAlgError:
                continue
        raise GammaANOVAError(
            "The optimiser did not end at the maximum of the likelihood. Call fit() with no "
            "arguments; if you did, centre the predictors or simplify the model."
        )


def _refuse_aliasing(problem: str) -> None:
    if problem:
        raise GammaANOVAError(f"{problem} Drop those terms, or merge levels.")


def _warn_of_infinite_means(likelihood: Likelihood) -> None:
    stats = likelihood.stats
    if isinstance(stats, Censored) and escaping_cells(stats, likelihood.mean_map).any():
        warn(
            "Some means rest on censored rows alone, so they are 0 or infinite. Their coefficients "
            "only stand for very large numbers, and their Wald tests mean nothing: use "
            "GammaANOVA's tests and its one-sided bounds."
        )


def _check_sizes(likelihood: Likelihood) -> None:
    sizes = np.abs(likelihood.mean_map).max(axis=0) + np.abs(likelihood.shape_map).max(axis=0)
    extreme = np.array(likelihood.names)[(sizes > _MAX_PREDICTOR) | (sizes < 1 / _MAX_PREDICTOR)]
    if extreme.size:
        raise GammaANOVAError(
            f"{listing(extreme)} is beyond 1e100 or 1e-100, so its coefficient's variance "
            "cannot be stored. Rescale it."
        )


def _shown_to_statsmodels(likelihood: Likelihood, response: str) -> tuple[pd.Series, Any]:
    """Copies of ``endog`` and ``exog``. For aggregates, the first is the group means."""
    rows = likelihood.rows
    if rows is None:
        means = likelihood.unit * np.exp(likelihood.stats.log_mean[:, 0])
        return pd.Series(means, name=response), None
    endog = pd.Series(rows.y, rows.index.copy(), name=response, copy=True)
    return endog, likelihood.designs and pd.DataFrame(likelihood.designs[0][rows.cell], endog.index)
