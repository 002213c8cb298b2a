"""`GammaModel`: the one statsmodels model behind every fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodResultsWrapper

from .._core.special import Array
from .._errors import GammaANOVAError, counted, listing
from .._input import columns, design, frame
from .._input.options import check_choice
from .likelihood import Likelihood, of_regression
from .results import GammaResults

_MAX_PREDICTOR = 1e100


class GammaModel(GenericLikelihoodModel):
    """Gamma regression by maximum likelihood, with log links for the mean and the shape.

    Unlike statsmodels' GLM it maximises over the shape too, so ``llf``, ``aic`` and likelihood
    ratios are right. Most users will want `from_formula`.

    Parameters
    ----------
    endog : array_like
        The positive response.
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
        response = columns.as_series(endog, "endog")
        tables = [_as_design(exog, "exog", endog), _as_design(exog_shape, "exog_shape", endog)]
        given = [response, *(table.iloc[:, j] for table in tables for j in range(table.shape[1]))]
        kept = ~np.logical_or.reduce([columns.is_missing(column) for column in given])
        if not kept.any() or (missing == "raise" and not kept.all()):
            raise GammaANOVAError(
                f"Values are missing in {counted('row', response.index[~kept])}. Fill or remove "
                "them."
                if len(kept)
                else "The data have no rows. Check the file, and any filter applied to it."
            )
        y = columns.as_response(response[kept], "endog")
        values = [
            np.column_stack(
                [columns.as_numbers(c[kept], f"Column {n!r}") for n, c in table.items()]
            )
            for table in tables
        ]
        cells = design.gather(y, response.index[kept], np.hstack(values))
        x, z = (
            design.Matrix(v[cells.first], list(map(str, table.columns)), [()] * v.shape[1])
            for v, table in zip(values, tables, strict=True)
        )
        for matrix in (x, z):
            _refuse_aliasing(design.aliased_columns(matrix))
        if design.fits_exactly(cells.stats, x.values):
            raise GammaANOVAError(design.saturated_message(cells.stats, x.values))
        self._bind(of_regression(cells, x, z), str(response.name or "y"), int((~kept).sum()))

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, shape_formula: str | None = None, *, missing: str = "drop"
    ) -> GammaModel:
        """Build the model from a formula and a pandas or polars DataFrame.

        Parameters
        ----------
        formula : str
            The model of the log mean, such as ``"y ~ C(a) * C(b) + x"``.
        data : DataFrame
        shape_formula : str, optional
            The model of the log shape, such as ``"~ C(a)"``. The default is one shape.
        missing : {"drop", "raise"}
        """
        source = frame.read(data, formula, shape_formula, missing)
        layout, shape_terms = design.Design(source), source.shape_terms or [()]
        x, z = layout.matrix(source.terms), layout.matrix(shape_terms)
        for matrix in (x, z):
            _refuse_aliasing(layout.aliasing(matrix))
        if problem := layout.shape_problem(x.values, shape_terms):
            raise GammaANOVAError(problem)
        likelihood = of_regression(layout.cells, x, z)
        new_rows = design.NewRows(source, source.terms, x.names)
        model = cls._of(likelihood, source.response, source.n_dropped, new_rows)
        model.formula = formula
        return model

    @classmethod
    def _of(
        cls,
        likelihood: Likelihood,
        response: str,
        n_dropped: int,
        new_rows: Callable[[Any], Array] | None = None,
    ) -> GammaModel:
        model = cls.__new__(cls)
        model._bind(likelihood, response, n_dropped, new_rows)
        return model

    def _bind(
        self,
        likelihood: Likelihood,
        response: str,
        n_dropped: int,
        new_rows: Callable[[Any], Array] | None = None,
    ) -> None:
        sizes = np.abs(likelihood.mean_map).max(axis=0) + np.abs(likelihood.shape_map).max(axis=0)
        extreme = np.array(likelihood.names)[
            (sizes > _MAX_PREDICTOR) | (sizes < 1 / _MAX_PREDICTOR)
        ]
        if extreme.size:
            raise GammaANOVAError(
                f"{listing(extreme)} is beyond 1e100 or 1e-100, so its coefficient's variance "
                "cannot be stored. Rescale it."
            )
        self._likelihood, self._new_rows, self.n_dropped = likelihood, new_rows, n_dropped
        rows, exog = likelihood.rows, None
        if rows is None:  # aggregates: statsmodels is shown the group means
            endog = pd.Series(
                likelihood.unit * np.exp(likelihood.stats.log_mean[:, 0]), name=response
            )
        else:
            endog = pd.Series(rows.y, rows.index, name=response, copy=True)
            if likelihood.designs:
                exog = pd.DataFrame(likelihood.designs[0][rows.cell], rows.index)
        super().__init__(endog, exog, hasconst=True)
        self.data.xnames = list(likelihood.names)

    def initialize(self) -> None:
        """Count the parameters. The base class would take a slow rank, and miss the shapes."""
        self.nparams = len(self._likelihood.names)
        n_means = int(self._likelihood.mean_map.any(axis=0).sum())
        self.nobs = int(self._likelihood.stats.total[0])
        self.k_extra = self.nparams - n_means
        self.df_model, self.df_resid = n_means - 1, self.nobs - self.nparams

    def loglike(self, params: Array) -> float:
        """The log-likelihood."""
        return float(self._likelihood.terms(params).sum())

    def loglikeobs(self, params: Array) -> Array:
        """Each observation's log-likelihood."""
        return self._likelihood.by_row().terms(params)

    def score(self, params: Array) -> Array:
        """The gradient of `loglike`, analytically."""
        return self._likelihood.scores(params).sum(axis=0)

    def score_obs(self, params: Array, **kwds: Any) -> Array:
        """Each observation's score."""
        return self._likelihood.by_row().scores(params)

    def hessian(self, params: Array) -> Array:
        """The second derivatives of `loglike`, analytically."""
        return -self._likelihood.information(params)

    def predict(self, params: Array, exog: Any = None) -> Array:
        """The means at new data, or at the rows used."""
        with np.errstate(over="ignore"):
            return np.exp(self._mean_rows(exog) @ np.asarray(params))

    def _mean_rows(self, exog: Any) -> Array:
        """For each row, the weights on the parameters that give its log mean."""
        likelihood = self._likelihood
        if exog is None:
            return likelihood.by_row().mean_map
        if likelihood.designs is None:
            raise GammaANOVAError(
                "A one-way fit has no design to apply to new data. Use GammaANOVA.conf_int, or fit "
                "GammaModel.from_formula."
            )
        x, z = likelihood.designs
        rows = (
            self._new_rows(exog)
            if self._new_rows
            else _new_design(exog, likelihood.names[: x.shape[1]])
        )
        return np.hstack([rows, np.zeros((len(rows), z.shape[1]))])

    def fit(
        self, start_params: Any = None, method: str = "newton", disp: bool = False, **kwargs: Any
    ) -> LikelihoodResultsWrapper:
        """Maximise the likelihood. It needs no starting values, in any units.

        statsmodels' optimiser starts at the highest maximum that the package's own search finds,
        and its outcome is checked. Other arguments go to ``GenericLikelihoodModel.fit``.

        Returns
        -------
        results
            statsmodels results with labelled ``params``, ``predict`` and ``get_prediction``.
        """
        likelihood = self._likelihood
        solution = likelihood.params(likelihood.solution)[:, 0]
        attempts: list[tuple[Any, dict[str, Any]]] = []
        if start_params is not None or method != "newton":
            attempts.append((solution if start_params is None else start_params, {}))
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
                        root = likelihood.covariance_root(results.params)
                        results.normalized_cov_params = root @ root.T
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


def _as_design(exog: Any, what: str, endog: Any) -> pd.DataFrame:
    if exog is None:
        return pd.DataFrame({"Intercept": np.ones(len(endog))})
    if isinstance(exog, pd.DataFrame | pd.Series):
        table = pd.DataFrame(exog)
        if isinstance(endog, pd.Series) and not table.index.equals(endog.index):
            raise GammaANOVAError(f"endog and {what} have different indexes. Align them.")
    else:
        table = pd.DataFrame(np.asarray(exog) if np.ndim(exog) in (1, 2) else None)
        table.columns = list(getattr(exog, "columns", [f"x{j}" for j in table.columns]))
    if len(table) != len(endog) or not table.shape[1]:
        raise GammaANOVAError(f"{what} needs a row for each of the {len(endog)} values of endog.")
    return _dummies_as_numbers(table)


def _dummies_as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({name: float for name, kind in table.dtypes.items() if kind == "bool"})


def _new_design(exog: Any, names: list[str]) -> Array:
    """New rows of a design given as an array: by column name where they have the names."""
    table = pd.DataFrame(exog if hasattr(exog, "iloc") else np.atleast_2d(exog)).rename(columns=str)
    table = _dummies_as_numbers(table)
    if set(names) <= set(table.columns):
        table = table[names]
    if table.shape[1] != len(names):
        raise GammaANOVAError(f"The new design needs the {len(names)} columns {listing(names)}.")
    return np.column_stack([columns.as_numbers(c, f"Column {n!r}") for n, c in table.items()])
