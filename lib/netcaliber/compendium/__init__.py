"""What the notebooks share: the study's inputs, its runs, and where outputs go.

This is not part of the library's public surface, and it needs a checkout of the compendium.
"""

from .inputs import NETWORKS, PROCESSES, paper_model, paper_network
from .notebook import start, whole_number
from .outputs import output_folder, project_root, save_figure, save_numbers, save_table
from .runs import paper_run

__all__ = [
    "NETWORKS",
    "PROCESSES",
    "output_folder",
    "paper_model",
    "paper_network",
    "paper_run",
    "project_root",
    "save_figure",
    "save_numbers",
    "save_table",
    "start",
    "whole_number",
]
