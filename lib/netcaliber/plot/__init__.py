"""Pictures of a result of `simulate` or `solve`, fresh or read back from NetCDF.

Each function draws on the axes given as ``ax``, or on a new figure, and changes no global setting
of matplotlib, which is loaded at the first call. Names are shown as typed, never as mathematics.
"""

from .charts import nodes, populations
from .graphs import animation, network

__all__ = ["animation", "network", "nodes", "populations"]
