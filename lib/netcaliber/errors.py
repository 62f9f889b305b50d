"""Wording that many error messages share."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice
from typing import Any

from pandas.api.types import is_scalar

_MOST_LISTED = 12


def listing(names: Iterable[object]) -> str:
    """Quote the first few names."""
    shown = [repr(name) for name in islice(names, _MOST_LISTED + 1)]
    if len(shown) > _MOST_LISTED:
        shown[-1] = "..."
    return ", ".join(shown)


def check_type(value: object, kind: Any, wanted: str, mend: str = "") -> None:
    """Refuse a value that is not of this kind. `wanted` says what it must be."""
    if not isinstance(value, kind):
        found = repr(value) if is_scalar(value) else f"a {type(value).__name__}"
        raise TypeError(f"{wanted}, not {found}.{mend}")


def check_limit(subject: str, count: float, things: str, limit: int, mend: str) -> None:
    """Refuse a subject that has too many of some things."""
    if count > limit:
        raise ValueError(
            f"{subject} has {count:,.0f} {things}, past the limit of {limit:,}. {mend}"
        )


def unknown(kind: str, name: object, known: Collection[object], where: str = "") -> ValueError:
    """Make the error for a name that is not among the known ones, with the likeliest mend."""
    spelt = {str(each).lower(): each for each in islice(known, 10_000)}
    close = get_close_matches(str(name).lower(), spelt, n=1, cutoff=0.75)
    hint = f" Did you mean {spelt[close[0]]!r}?" if close else ""
    place = f" in {where}" if where else ""
    return ValueError(f"Unknown {kind} {name!r}{place}.{hint} Choose from: {listing(known)}.")
