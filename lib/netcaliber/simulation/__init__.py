"""Random realisations of a model.

``plan`` and ``channels`` lay a model out as arrays, ``realisations`` and ``lockstep`` are the
kernels, ``tally`` counts, and ``workers`` shares the realisations out.
"""

from .averages import simulate
from .log import events

__all__ = ["events", "simulate"]
