"""Many one-dimensional equations, solved together."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .special import Array, Values

_MAX_STEPS = 300
_CLOSING = 0.1  # the ratio of successive values below which secant steps are converging
_STEEPEST = 1e4  # a slope beyond this is taken as a jump, and one below its inverse as rounding
_PATIENCE = 30  # Newton steps; past this they are too slow, or cycling in rounding error


def newton(
    step: Callable[[Array, Array], Array], start: Array, low: Array, high: Array, tolerance: Values
) -> Array:
    """Follow Newton steps within ``[low, high]``, bisecting when one overshoots.

    ``step(x, which)`` is the move towards the root for the equations numbered ``which``. An
    equation whose root lies outside its interval stops at the nearer end.
    """
    root = np.array(start, dtype=float)
    which = np.arange(root.size)
    x, tolerance = root.copy(), np.broadcast_to(tolerance, root.shape)
    below, above = np.full(root.size, -np.inf), np.full(root.size, np.inf)
    for turn in range(_MAX_STEPS):
        move = step(x, which)
        side = np.copysign(np.inf, move)  # np.where is slow on conditions this unpredictable
        below, above = (
            np.maximum(below, np.minimum(x, side)),
            np.minimum(above, np.maximum(x, side)),
        )
        new = np.minimum(np.maximum(x + move, low), high)
        overshot = ((new <= below) | (new >= above) | (turn > _PATIENCE)) & (new != x)
        if overshot.any():
            new = np.where(overshot, (np.maximum(below, low) + np.minimum(above, high)) / 2, new)
        root[which] = new
        going = np.flatnonzero((np.abs(move) > tolerance) & (new != x))
        if not going.size:
            return root
        which, x, low, high, below, above, tolerance = (
            v[going] for v in (which, new, low, high, below, above, tolerance)
        )
    raise ArithmeticError("Newton's method did not converge")


def find_root(
    falling: Callable[[Array, Array], Array],
    start: Array,
    *,
    low: Values = -np.inf,
    high: Values = np.inf,
    reach: float = 50.0,
    tolerance: float = 1e-10,
) -> Array:
    """Find where each of some decreasing functions crosses zero, without derivatives.

    ``falling(x, which)`` should have a slope near -1. It is known to be positive at ``low`` and
    negative at ``high``. A root beyond ``±reach`` comes back infinite. Secant steps are kept
    inside the bracket, and give way to bisection when they stall.
    """
    root = np.array(start, dtype=float)
    which = np.arange(root.size)
    low, high = np.broadcast_to(low, root.shape), np.broadcast_to(high, root.shape)
    x = np.clip(root, low, high)
    last_x, last_f = x, np.full(root.size, np.inf)
    for turn in range(_MAX_STEPS):
        f = falling(x, which)
        low, high = np.where(f > 0, x, low), np.where(f < 0, x, high)
        with np.errstate(all="ignore"):
            secant = f * (x - last_x) / (last_f - f) if turn else f
            stride = 2.0**turn * np.minimum(_STEEPEST * np.abs(f), 1)
            new = x + np.where(
                secant * f > 0, np.clip(secant, -stride, stride), np.sign(f) * stride
            )
            stalled = (new <= low) | (new >= high) | ((turn > 4) & (np.abs(f) > np.abs(last_f) / 2))
            new = np.where(stalled & np.isfinite(low + high), (low + high) / 2, new)
            product = np.abs(f * last_f)
        lost = (np.abs(x) >= reach) & (f * x > 0)
        # A secant step leaves an error of about the last two multiplied, so it need not be checked.
        last_step = (np.abs(f) < _CLOSING * np.abs(last_f)) & (product < tolerance)
        last_step &= ~stalled & (np.abs(new - x) < 4 * np.abs(f))
        root[which] = np.where(lost, np.copysign(np.inf, x), np.where(last_step, new, x))
        is_wide = high - low > np.maximum(np.minimum(np.abs(f), 1) / _STEEPEST, tolerance)
        going = (np.abs(f) > tolerance) & is_wide & ~(lost | last_step)
        if not going.any():
            return root
        which, last_x, last_f, x, low, high = (
            v[going] for v in (which, x, f, np.clip(new, -reach, reach), low, high)
        )
    raise ArithmeticError("the root search did not converge")
