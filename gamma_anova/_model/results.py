"""The results of a `GammaModel`, and its predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import (
    GenericLikelihoodModel,
    GenericLikelihoodModelResults,
    LikelihoodModelResults,
)
from statsmodels.stats.contrast import ContrastResults

from .._core.intervals.estimate import Family
from .._core.intervals.linear import Linear
from .._core.nulls.sampling import batches
from .._core.numerics.special import Array
from .._errors import GammaANOVAError, own_errstate
from .._formats.documents import SafeSummary
from .._input.arguments.options import Seed, check_alpha, check_choice
from .._result import report_failures, warn_of_dispersion
from .._simulation import Progress, Simulations
from . import fit_options
from .likelihood import Likelihood

_CLUSTERED = "cluster (CR2)"


@own_errstate
class GammaResults(GenericLikelihoodModelResults):
    """A fitted `GammaModel`. As in statsmodels, ``bse``, ``conf_int`` and ``t_test`` are Wald's."""

    def __init__(self, model: GenericLikelihoodModel, mlefit: LikelihoodModelResults) -> None:
        # The base class counts the rows of endog, which holds only the means of aggregated data.
        self.__dict__.update(vars(mlefit))
        self.endog, self.exog, self.nobs = model.endog, model.exog, model.nobs
        self.df_model, self.df_resid = model.df_model, model.df_resid
        self._cache: dict[str, object] = {}

    def _set_covariance(self, cov_type: str, cov_kwds: Mapping[str, object] | None) -> None:
        """Set the covariance, and its square root ``_root``, which loses fewer digits."""
        likelihood = self.model._likelihood
        if likelihood.sandwich:
            if cov_type != "nonrobust":
                raise GammaANOVAError("This model has its clusters' sandwich. Leave out cov_type.")
            self._root, self.df_resid_inference = likelihood.sandwich
            self.cov_type, self.use_t = _CLUSTERED, True
            self.normalized_cov_params = self._root @ self._root.T
            return
        self._root = likelihood.covariance_root(self.params)
        self.normalized_cov_params = self._root @ self._root.T
        if cov_type != "nonrobust":
            scores = likelihood.by_row().scores(self.params, self._root)
            index = self.model.data.row_labels
            root, settings = fit_options.sandwich(
                scores,
                index,
                self.model.n_dropped,
                likelihood.data.require_rows().counts,
                cov_type,
                cov_kwds,
                self.use_t,
            )
            self._root = self._root @ root
            self.__dict__.update(settings, cov_params_default=self._root @ self._root.T)

    def remove_data(self) -> None:
        """Forget the responses. The estimates, the summary and predictions at new data remain."""
        self._cache = {"llf": self.llf}
        self.endog = self.exog = None
        self.model._remove_data()

    @property
    def df_modelwc(self) -> int:
        """The number of parameters, for ``aic`` and ``bic``."""
        return len(self.params)

    @property
    def covjac(self) -> Array:
        """The covariance from the scores' outer products. A row counts by its frequency."""
        scores = self.model.score_obs(self.params)
        counts = self.model._likelihood.data.require_rows().frequencies
        return np.linalg.inv(scores.T @ (scores / counts[:, None]))

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, from the Hessian and the scores' outer products."""
        return self.normalized_cov_params @ np.linalg.solve(self.covjac, self.normalized_cov_params)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """Quantile residuals, which are about standard normal if the model fits."""
        likelihood = self.model._likelihood
        scores = likelihood.data.checks.residuals(likelihood.fit_at(self.params))
        return pd.Series(scores, self._index(None), name="resid")

    def _by_name(self, r_matrix: object) -> object:
        """Labelled constraints put in the parameters' order, which statsmodels does not do."""
        if isinstance(r_matrix, tuple):
            return (self._by_name(r_matrix[0]), *r_matrix[1:])
        if isinstance(r_matrix, pd.Series | pd.DataFrame):
            table = r_matrix.to_frame().T if r_matrix.ndim == 1 else r_matrix
            if set(table.columns) <= set(self.model.exog_names):
                return table.reindex(columns=self.model.exog_names, fill_value=0).to_numpy()
        return r_matrix

    def t_test(self, r_matrix: object, *args: object, **kwargs: object) -> ContrastResults:
        """statsmodels' Wald test of each row of constraints."""
        return super().t_test(self._by_name(r_matrix), *args, **kwargs)

    def wald_test(self, r_matrix: object, *args: object, **kwargs: object) -> ContrastResults:
        """statsmodels' Wald test of all the constraints together."""
        return super().wald_test(self._by_name(r_matrix), *args, **kwargs)

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        """Not provided: Wald tests of terms and pairs do not hold their level in small samples."""
        raise GammaANOVAError("To test terms or pairs, use GammaANOVA's anova_table or pairwise.")

    wald_test_terms = t_test_pairwise

    def _warn_once_of_dispersion(self) -> None:
        has_data = self.model.endog is not None
        if has_data and self.cov_type == "nonrobust" and not self._cache.get("warned"):
            remedy = "Use GammaANOVA with robust=True, or fit(cov_type='HC0') in large samples"
            warn_of_dispersion(self.model._likelihood.dispersion_check(), remedy)
            self._cache["warned"] = True

    def _index(self, exog: object) -> pd.Index | None:
        if exog is None:
            return self.model.data.row_labels.copy()
        return exog.index.copy() if isinstance(exog, pd.DataFrame) else None

    def predict(
        self, exog: object = None, *, offset: object = None, exposure: object = None
    ) -> pd.Series:
        """The means at new data (a DataFrame, for a formula), or at the rows used.

        ``offset`` and ``exposure`` are for a model of arrays. A formula's offset is in the data.
        """
        means = self.model.predict(self.params, exog, offset=offset, exposure=exposure)
        return pd.Series(means, self._index(exog), name="mean")

    def get_prediction(
        self,
        exog: object = None,
        *,
        method: str | None = None,
        offset: object = None,
        exposure: object = None,
    ) -> Prediction:
        """The predicted means with confidence intervals: call ``summary_frame`` on the result.

        ``method="likelihood"`` holds its level in small samples and refits the model for each
        distinct row. ``"wald"`` is immediate, and right in large samples. The default is
        ``"likelihood"``, unless the fit has a ``cov_type``, which only ``"wald"`` can use.
        """
        sandwich = self.cov_type != "nonrobust"
        if method is None:
            method = "wald" if sandwich else "likelihood"
        check_choice("method", method, ("likelihood", "wald"))
        (rows, added), likelihood = self.model._mean_rows(exog, offset, exposure), None
        if method == "likelihood":
            likelihood = self.model._likelihood
            if sandwich:
                raise GammaANOVAError(
                    f"Likelihood intervals cannot use cov_type={self.cov_type!r}. Pass "
                    "method='wald'."
                )
            if likelihood.designs is None:
                raise GammaANOVAError("For a one-way fit's intervals use GammaANOVA.conf_int.")
        self._warn_once_of_dispersion()
        with np.errstate(over="ignore"):
            means = pd.Series(np.exp(rows @ self.params + added), self._index(exog), name="mean")
        df = getattr(self, "df_resid_inference", self.df_resid) if self.use_t else np.inf
        error, offsets = np.linalg.norm(rows @ self._root, axis=1), np.zeros(len(rows)) + added
        return Prediction(means, error, rows, offsets, likelihood, df)

    def bootstrap(self, nrep: int = 100, *, rng: Seed = None) -> tuple[Array, Array, Array]:
        """The mean, standard deviation and draws of the parameters in a parametric bootstrap.

        It keeps the design fixed, where statsmodels' own would resample rows across groups.
        """
        likelihood: Likelihood = self.model._likelihood
        if likelihood.sandwich:
            raise GammaANOVAError(
                "bootstrap() assumes independent rows, so it is not available with cluster. Use "
                "cov_params()."
            )
        sampler = likelihood.data.checks.sampler(likelihood.solution)
        with Simulations(nrep, rng, None).run("parameters") as (count, generator, tick):
            sizes = batches(count, sampler.elements, tick)
            fits = (likelihood.solve(sampler.draw(generator, size)) for size in sizes)
            draws = np.hstack(
                [np.where(np.isnan(f.kernel), np.nan, likelihood.params(f)) for f in fits]
            ).T
        report_failures(int(np.isnan(draws[:, 0]).sum()), count, "They are NaN among the draws")
        return np.nanmean(draws, axis=0), np.nanstd(draws, axis=0), draws

    def _counts(self) -> list[str]:
        data = getattr(self.model._source, "data", None)
        total = data.description.n_counted() if data else 0
        return (
            [f"{data.description.counted.capitalize()} rows: {total:,.0f}."]
            if data and total
            else []
        )

    def summary(self, *args: object, **kwargs: object) -> SafeSummary:
        """statsmodels' table of coefficients."""
        self._warn_once_of_dispersion()
        summary = SafeSummary()
        summary.tables = super().summary(*args, **kwargs).tables
        for row in summary.tables[1][1:]:
            if row[4].data.strip() == "0.000":
                row[4].data = "<0.001"
        clustered = (
            "The means solve estimating equations; the likelihood takes no account of units."
        )
        summary.add_extra_txt(
            [
                *([clustered] if self.cov_type == _CLUSTERED else []),
                f"Covariance type: {self.cov_type}.",
                *self._counts(),
                f"Rows dropped for missing values or no weight: {self.model.n_dropped:,}.",
                "Parameters are on the log scale. These Wald tests and intervals are too",
                "optimistic in small samples: GammaANOVA's tests and intervals are not.",
            ]
        )
        return summary


@dataclass(frozen=True, eq=False, repr=False)
@own_errstate
class Prediction:
    """Predicted means, with confidence intervals for them."""

    predicted_mean: pd.Series
    _log_error: Array
    _rows: Array
    _offsets: Array
    _likelihood: Likelihood | None  # None for Wald intervals
    _df: float = np.inf  # of the Wald intervals' t distribution

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper limits, a row for each prediction."""
        family, likelihood = Family.single(check_alpha(alpha)), self._likelihood
        with np.errstate(over="ignore"):
            if likelihood is not None:
                return np.exp(self._log_limits(likelihood, family) + self._offsets[:, None])
            wald = family.critical if np.isinf(self._df) else -special.stdtrit(self._df, alpha / 2)
            factors = np.exp(np.outer(self._log_error, [-wald, wald]))
            return self.predicted_mean.to_numpy()[:, None] * factors

    def _log_limits(self, likelihood: Likelihood, family: Family) -> Array:
        """The limits of the log means, less their offsets. Each distinct row is estimated once."""
        assert likelihood.designs is not None
        (x, z), data = likelihood.designs, likelihood.data
        rows, position = np.unique(
            np.nan_to_num(self._rows[:, : x.shape[1]]), axis=0, return_inverse=True
        )
        found, varies = np.zeros((len(rows), 2)), rows.any(axis=1)  # a row of zeros has a mean of 1
        if varies.any():
            estimator = data.estimator(x, z, lambda: likelihood.solution)
            estimates, limits = estimator.estimates(Linear.of_rows(rows[varies])), []
            with Progress(None).task("intervals", len(estimates)) as tick:
                for estimate in estimates:
                    limits.append(np.array(estimate.limits(family)))
                    tick(1)
            found[varies] = estimates.in_order(limits).T + np.log(data.unit)
        return found[position.ravel()] + 0 * self._rows.sum(axis=1, keepdims=True)  # NaN stays

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``, as for a GLM."""
        lower, upper = self.conf_int(alpha).T
        error = self.predicted_mean.to_numpy() * self._log_error
        table = self.predicted_mean.to_frame()
        return table.assign(mean_se=error, mean_ci_lower=lower, mean_ci_upper=upper)
