"""Maximum caliber run backwards: from data to weights, probabilities or rates.

`fit_events` reads a log (`log`), replays it on the model (`layout`, `replay`) and maximises its
likelihood (`likelihood`). `fit_curves` reads curves (`observations`) and searches (`search`) for
the values at which `solve` comes closest. Both read through `table` and give a `result.Fit`.
"""

from .curves import fit_curves
from .events import fit_events

__all__ = ["fit_curves", "fit_events"]
