"""The usual tests, for many data sets at once. The tests check them against their libraries."""

import numpy as np
from scipy import linalg, optimize, stats


def _moments(samples):
    n = np.array([len(y) for y in samples])[:, None]
    return (
        n,
        np.array([y.mean(axis=0) for y in samples]),
        np.array([y.var(axis=0, ddof=1) for y in samples]),
    )


def f_test(samples):
    return stats.f_oneway(*samples).pvalue


def logs(samples):
    return f_test([np.log(y) for y in samples])


def welch(samples):
    n, mean, variance = _moments(samples)
    k, weight = len(n), n / variance
    share = weight / weight.sum(axis=0)
    between = (weight * (mean - (share * mean).sum(axis=0)) ** 2).sum(axis=0) / (k - 1)
    term = ((1 - share) ** 2 / (n - 1)).sum(axis=0) / (k**2 - 1)
    return stats.f.sf(between / (1 + 2 * (k - 2) * term), k - 1, 1 / (3 * term))


def kruskal(samples):
    """For data without ties."""
    ranks = np.vstack(samples).argsort(axis=0).argsort(axis=0) + 1
    total = len(ranks)
    parts = np.split(ranks - (total + 1) / 2, np.cumsum([len(y) for y in samples])[:-1])
    between = sum(part.sum(axis=0) ** 2 / len(part) for part in parts)
    return stats.chi2.sf(12 * between / (total * (total + 1)), len(samples) - 1)


def glm(samples):
    """The gamma GLM's F test: the drop in deviance over Pearson's dispersion."""
    n, mean, variance = _moments(samples)
    df = len(n) - 1, n.sum() - len(n)
    drop = 2 * (n * np.log((n * mean).sum(axis=0) / n.sum() / mean)).sum(axis=0)
    return stats.f.sf(drop / df[0] / (((n - 1) * variance / mean**2).sum(axis=0) / df[1]), *df)


OMNIBUS = {
    "F": f_test,
    "Welch": welch,
    "Kruskal-Wallis": kruskal,
    "F on logs": logs,
    "Gamma GLM": glm,
}


def tukey(samples, first, second, alpha):
    """Which pairs the Tukey-Kramer test rejects."""
    n, mean, variance = _moments(samples)
    df = n.sum() - len(n)
    error = np.sqrt(((n - 1) * variance).sum(axis=0) / df * (1 / n[first] + 1 / n[second]) / 2)
    return np.abs(mean[first] - mean[second]) / error > stats.studentized_range.isf(
        alpha, len(n), df
    )


def games_howell(samples, first, second, alpha):
    """Which pairs Games and Howell's test rejects, with its critical values interpolated."""
    n, mean, variance = _moments(samples)
    part = variance / n
    total = part[first] + part[second]
    df = total**2 / (part[first] ** 2 / (n[first] - 1) + part[second] ** 2 / (n[second] - 1))
    grid = np.linspace(1 / (2 * n.max()), 1 / (n.min() - 1), 16)
    critical = np.exp(
        np.interp(1 / df, grid, np.log(stats.studentized_range.isf(alpha, len(n), 1 / grid)))
    )
    return np.abs(mean[first] - mean[second]) / np.sqrt(total / 2) > critical


def mixed_anova(y, group):
    """P-values of groups, times and their interaction, for a table of units by times.

    The last two have Greenhouse and Geisser's correction. Times are tested on weighted means.
    """
    (m, t), k = y.shape, group.max() + 1
    cell = np.array([y[group == g].mean(axis=0) for g in range(k)])[group]
    whole, contrasts = np.ones((t, 1)), linalg.null_space(np.ones((1, t)))

    def pvalue(effect, on, df):
        residual = (y - cell) @ on
        squares = residual.T @ residual
        epsilon = np.trace(squares) ** 2 / (squares**2).sum()
        f = ((effect @ on) ** 2).sum() / df / (np.trace(squares) / (m - k))
        return stats.f.sf(f, df * epsilon, (m - k) * epsilon)

    between, overall = cell - y.mean(axis=0), np.tile(y.mean(axis=0), (m, 1))
    found = {"time": pvalue(overall, contrasts, 1)}
    if k > 1:
        found["group"] = pvalue(between, whole, k - 1)
        found["interaction"] = pvalue(between, contrasts, k - 1)
    return found


def mixed_model(y, x, unit, df):
    """The p-values of a random intercept model's coefficients, by REML and t on these df."""
    size, data = np.bincount(unit), np.c_[x, y]
    means = np.array([np.bincount(unit, column) / size for column in data.T]).T

    def fit(log_ratio):
        left = 1 / (1 + np.exp(log_ratio) * size)
        moved = data - ((1 - np.sqrt(left))[:, None] * means)[unit]
        beta, (squares,) = np.linalg.lstsq(moved[:, :-1], moved[:, -1], rcond=None)[:2]
        information, residual_df = moved[:, :-1].T @ moved[:, :-1], len(y) - x.shape[1]
        deviance = residual_df * np.log(squares) + np.linalg.slogdet(information)[1]
        errors = np.sqrt(np.diag(np.linalg.inv(information)) * squares / residual_df)
        return deviance - np.log(left).sum(), beta / errors

    best = optimize.minimize_scalar(lambda r: fit(r)[0], bounds=(-9, 6), method="bounded").x
    return 2 * stats.t.sf(np.abs(fit(best)[1]), df)
