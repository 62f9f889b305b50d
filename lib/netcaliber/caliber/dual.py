"""Find the multipliers that give some quantities their stated averages.

They minimise the convex function D(λ) = log Z(λ) + λ · a, whose gradient is the stated averages a
less those under λ. If no distribution has those averages, D falls without end as λ grows.

The search is BFGS with Powell's damping. SciPy's would not do: it cannot limit a step, and one
trial with a count's λ far too low can take for ever, since its rates are multiplied by exp(−λ).
"""

from collections.abc import Callable

import numpy as np

from ..progress import report
from ..readers.facts import Facts
from .given import Vector

MOST_FOR_STATES, MOST_FOR_COUNTS = 700, 50  # of a multiplier's size
_AIM = 1e-10  # the error of an average, as a share of it or of 1
_ENOUGH = 1e-7  # where round-off keeps the search from that aim


def minimise_dual(
    averages: Facts, tilted: Callable[[Vector], tuple[float, Vector]], inverse: Vector
) -> tuple[Vector, Vector]:
    """Go downhill from λ = 0. Give the last λ, and each average less its mean there.

    `tilted` turns any λ into log Z and the mean of each quantity; an infinite log Z bars that λ.
    `inverse` is a first guess at the inverse of the quantities' covariance, the Hessian of D.
    """
    stated, counted = averages.value, averages.interaction >= 0
    unit = np.maximum(stated, 1)

    def dual(point: Vector) -> tuple[float, Vector]:
        log_total, means = tilted(point)
        return log_total + float(point @ stated), stated - means

    point = np.zeros(len(stated))
    height, slope = dual(point)
    good_steps = 0
    for steps in range(200 + 20 * len(point)):
        report(steps)
        error = np.abs(slope / unit).max()
        good_steps += error < _ENOUGH
        if error < _AIM or (error < _ENOUGH and good_steps > 8 + len(point)):
            break
        if _reach(averages, point).max() > 1:
            break
        direction = -inverse @ slope
        longest = np.where(counted, 2, np.maximum(2, np.abs(point)))
        for share in 3.0 ** -np.arange(25) / max(1, np.abs(direction / longest).max()):
            step = share * direction
            new_height, new_slope = dual(point + step)
            if new_height <= height + 1e-4 * slope @ step + 1e-12 * (1 + abs(height)):
                break
        else:
            break
        change = new_slope - slope
        foreseen = -share * slope
        bent, bend = step @ change, step @ foreseen
        if bend <= 0:  # no quantity that is still wrong can vary
            break
        if bent < 0.2 * bend:  # Powell's damping keeps the inverse positive
            change = foreseen + 0.8 * bend / (bend - bent) * (change - foreseen)
        scaled = step / (step @ change)
        away = np.eye(len(point)) - np.outer(scaled, change)
        inverse = away @ inverse @ away.T + np.outer(scaled, step)
        point = point + step
        height, slope = new_height, new_slope
    return point, slope


def find_multipliers(averages: Facts, tilted: Callable[[Vector], tuple[float, Vector]]) -> Vector:
    """Give λ, or say which average is out of reach."""
    unit = np.maximum(averages.value, 1)
    point, errors = minimise_dual(averages, tilted, np.diag(1 / unit))
    if np.abs(errors / unit).max() < _ENOUGH:
        return point
    row, *others = np.argsort(-_reach(averages, point), kind="stable")
    rivals = [averages.describe(k) for k in others if abs(point[k]) > 0.3 * abs(point[row])]
    raise averages.error(
        row,
        f"It is out of the model's reach that on average {averages.describe(row)}"
        f"{''.join(f', while {each}' for each in rivals[:3])}. A multiplier of {point[row]:.3g} "
        f"gives {averages.value[row] - errors[row]:.6g}. "
        "Change the average, or the model.",
    )


def _reach(averages: Facts, point: Vector) -> Vector:
    """Give the size of each multiplier, as a share of the greatest that is tried."""
    return np.abs(point) / np.where(averages.interaction >= 0, MOST_FOR_COUNTS, MOST_FOR_STATES)
