"""Read networks, contact lists, processes and tables of data from files.

`reading` holds the file that is being read, with its notes and errors, and `text` decodes it. Any
table then goes through `cells` (splitting), `header` (titles, header and totals), `columns` (what
each holds) and `values` (blanks, numbers and dates). `table` offers all that to the fits, with
DataFrames too. Each format of network (`edge_lists`, `matrices`, `markup`, `pajek`) becomes
`Edges`, from which `graphs` builds the graph, so that labels, direction, layers and repeated edges
mean the same in all formats.
"""

from .contacts import read_contacts
from .network import read_network
from .observations import read_observations
from .process import read_process

__all__ = ["read_contacts", "read_network", "read_observations", "read_process"]
