"""One look for every figure, with colours that stay apart under colour blindness."""

import logging
from collections.abc import Hashable, Sequence
from itertools import cycle

# States take Okabe and Ito's palette and methods Paul Tol's muted one, so none is confused.
# Beside each colour are the states that usually have it.
_PALETTE = {
    "#0072B2": ["S", "susceptible", "occupied", "prey"],  # blue
    "#D55E00": ["I", "infected", "predator"],  # red
    "#009E73": ["R", "recovered"],  # green
    "#E69F00": ["E", "exposed"],  # orange
    "#CC79A7": [],  # pink
    "#56B4E9": [],  # sky blue
    "#7F7F7F": ["empty"],  # grey
    "#F0E442": [],  # yellow
}

METHOD_COLOURS = {
    "simulation": "#777777",
    "exact": "#000000",
    "census": "#AA4499",
    "maxent": "#332288",
    "pair": "#44AA99",
    "independent": "#CC6677",
    "mixed": "#999933",
}

METHOD_DASHES = {
    "exact": "-",
    "maxent": (0, (5, 1.5)),
    "pair": (0, (4, 1.2, 1, 1.2)),
    "independent": (0, (2, 1.2)),
    "mixed": (0, (1, 1.2)),
    "census": (0, (6, 1.2, 1, 1.2, 1, 1.2)),
}

METHOD_MARKERS = {
    "simulation": "o",
    "exact": "_",
    "census": "P",
    "maxent": "D",
    "pair": "s",
    "independent": "^",
    "mixed": "v",
}

# Paul Tol's high-contrast palette, for a few nodes in a panel that shows one state.
NODE_COLOURS = ("#004488", "#DDAA33", "#BB5566")

WIDTH = 7.0  # inches: a figure this wide is printed at its own size in the report


def state_colours(states: Sequence[Hashable]) -> dict[Hashable, str]:
    """Give each state a colour: its usual one if it has one, else the next that is free."""
    colours: dict[Hashable, str] = {}
    free = []
    for colour, usual in _PALETTE.items():
        if takers := [state for state in states if state in usual]:
            colours[takers[0]] = colour
        else:
            free.append(colour)
    spare = cycle(free)
    return {state: colours.get(state) or next(spare) for state in states}


def use_style() -> None:
    """Make the compendium's look matplotlib's default."""
    import matplotlib as mpl  # here, so that importing the package does not load it
    from matplotlib.rcsetup import cycler

    # Embedding matplotlib's mathematical fonts in a PDF draws a remark on their age.
    logging.getLogger("fontTools.ttLib.tables._h_e_a_d").setLevel(logging.ERROR)
    mpl.rcParams.update(
        {
            "figure.figsize": (WIDTH, 3.0),
            "figure.dpi": 110,
            "figure.constrained_layout.use": True,
            "savefig.dpi": 200,
            "font.size": 9,
            "axes.titlesize": 9,
            "figure.labelsize": 9,
            "xtick.labelsize": 8,
            "ytick.labelsize": 8,
            "legend.fontsize": 8,
            "legend.frameon": False,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": cycler(color=list(_PALETTE)),
            "lines.linewidth": 1.4,
            "lines.markersize": 3.5,
            "pdf.fonttype": 42,
        }
    )
