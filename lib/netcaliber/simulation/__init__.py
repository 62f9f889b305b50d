"""Random realisations of a model.

The ``driver`` takes one realisation after another from its ``start`` through its epochs. Within an
epoch it calls the model's kernel, whose duties are set out in ``contract``:

``rates/``
    Null-event draws and Gillespie's direct method, for continuous time.
``steps/``
    The paper's steps, steps with activity, and synchronous steps.
``adaptive/``
    Links that are rewired, cut and restored.

Every kernel reads the rules from a ``table``, and writes what happens in a buffer of ``changes``.
Their tools are ``random_numbers``, ``alias``, ``sum_tree``, ``attempts`` and ``neighbours``.

`simulate` counts those changes in a ``tally``, `events` keeps them as a ``log``, and an `Ensemble`
keeps the states that they lead to. ``workers`` shares the realisations among threads or machines.

Some words are used throughout:

*kernel*
    One algorithm of simulation. (The decorator ``@kernel`` marks any compiled function.)
*inner state*
    A state, or one stage of a wait in it. ``shown`` gives the user's state for each.
*live state*
    One in which a node can start an interaction, as the first node of a site.
*chance*
    A probability, or, as a variable, the uniform number that selects a cell.
*effort*
    Computing time in rough nanoseconds, which is counted and never timed.
"""

from .averages import simulate
from .ensemble import Ensemble
from .log import events
from .snapshot import network_at

__all__ = ["Ensemble", "events", "network_at", "simulate"]
