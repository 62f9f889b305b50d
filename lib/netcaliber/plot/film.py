"""An animation that shows itself in a notebook, as a GIF."""

import base64
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes


class Film(FuncAnimation):
    """Frames that `show` draws on some axes, given the number of each."""

    def __init__(
        self, ax: Axes, show: Any, frames: int, interval: float, *, own_figure: bool
    ) -> None:
        self.own_figure = own_figure
        self.figure: Any = ax.figure.figure  # past a subfigure
        if own_figure:  # lay it out once, so that frames are quick and nothing shifts
            self.figure.draw_without_rendering()
            self.figure.set_layout_engine("none")
        super().__init__(self.figure, show, frames, interval=interval)

    def __repr__(self) -> str:
        return "<Animation of a network>"

    def _repr_html_(self) -> str:
        with TemporaryDirectory() as folder:
            path = Path(folder, "film.gif")
            self.save(path, writer="pillow", dpi=90)
            encoded = base64.b64encode(path.read_bytes()).decode()
        if self.own_figure:
            import matplotlib.pyplot as plt

            plt.close(self.figure)  # or the notebook shows a still picture as well
        return f'<img src="data:image/gif;base64,{encoded}" alt="Animation of a network">'
