"""The band round a population: how realisations differ, or how well their mean is known."""

from collections.abc import Collection
from statistics import NormalDist

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import unknown
from ..model.numbers import as_number, snap
from .lookup import of_state, total

SOURCES = {"paths": "path", "spread": "census", "error": "population_error"}

_NEEDS = {
    "paths": "each realisation's path. Simulate with record=['paths'].",
    "spread": "the census. Run with record=['census'].",
    "error": "standard errors, which only simulate() gives.",
}


def choose_band(results: Collection[xr.Dataset], band: str | None) -> str | None:
    """Settle which band to draw."""
    allowed = [kind for kind, name in SOURCES.items() if any(name in each for each in results)]
    if band == "auto":
        return allowed[0] if allowed else None
    if not band or band in allowed:
        return band
    if band in _NEEDS:
        raise ValueError(f"band={band!r} needs {_NEEDS[band]}")
    raise unknown("band", band, ["auto", *SOURCES, None])


def standard_errors(level: float) -> float:
    """Give the half-width of a normal interval, in standard errors."""
    if not 0 < as_number(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)


def describe_bands(level: float) -> dict[str, str]:
    """Say what each band shows."""
    return {
        "paths": f"central 50% and {100 * level:g}%",
        "spread": f"central {100 * level:g}% of realisations",
        "error": f"mean ± {standard_errors(level):.3g} standard errors",
    }


def band_edges(result: xr.Dataset, state: str, band: str | None, level: float) -> list[NDArray]:
    """Give the lower and upper edge of each band to shade, by time.

    Users rescale and subtract results, so a band is first checked against the populations.
    """
    if not band or SOURCES[band] not in result:
        return []
    source = of_state(result, SOURCES[band], state).values
    mean = of_state(result, "population", state).values
    nodes = total(result)
    if band == "paths":
        agrees = np.allclose(total(result, "path"), nodes, equal_nan=True)
        edges = [np.quantile(source, _central(share), axis=0) for share in (level, 0.5)]
    elif band == "error":
        # A count from 0 to N has a variance of at most mean × (N − mean). The particles of a
        # conditioned result may be worth as little as a few realisations.
        count = 2 if "effective_paths" in result else result.attrs.get("realisations", 2)
        too_wide = (count - 1) * source**2 > mean * (nodes - mean) + 1e-9 * nodes**2
        agrees = not (too_wide.any() or is_difference(result, "population"))
        edges = [mean + standard_errors(level) * np.array([-source, source])]
    else:
        # In a result that was scaled, as by runs / 34, the census sums to the scale.
        counts = result["count"].values
        below = source.cumsum(axis=1)
        scale = below[0, -1]
        agrees = (
            source.min() >= 0
            and scale > 0
            and np.allclose(below[:, -1], scale, atol=0)
            and np.allclose(source @ counts, mean, rtol=1e-6, atol=1e-6 * scale)
        )
        shares = _central(level - 2e-12)  # the margin keeps round-off from deciding a tie
        places = [(below > share * below[:, -1:]).argmax(axis=1) for share in shares]
        edges = [snap(scale) * counts[places]]
    if not agrees:
        raise ValueError(
            f"After arithmetic or a selection, this result's {SOURCES[band]!r} and its populations "
            "no longer agree, so a band would be wrong. For shares of the nodes, draw the result "
            "as it came with fractions=True. Otherwise pass band=None, or record 'paths' and add, "
            "subtract or scale the whole result."
        )
    return edges


def is_difference(result: xr.Dataset, name: str) -> bool:
    """Tell whether results were subtracted. A difference of standard errors is no error."""
    return bool(result[name].min() < 0 or result[f"{name}_error"].min() < 0)


def _central(share: float) -> list[float]:
    """Give the quantiles between which lies a central share."""
    return [(1 - share) / 2, (1 + share) / 2]
