"""The nine simulations behind the paper's figures, stored so that none is ever stale."""

from contextlib import suppress

import numpy as np
import xarray as xr

from .._source import SOURCE_CHECKSUM
from ..files import replacing
from ..results.dataset import describe
from ..simulation import simulate
from .inputs import paper_model
from .notebook import whole_number
from .outputs import output_folder


def paper_run(
    process: str, network: str, realisations: object, steps: object, seed: object
) -> xr.Dataset:
    """Give one run with the paper's three measurements, from ``build/runs`` if it is current.

    A stored run is current if its model, its parameters and the package's source are today's.
    Any other is simulated again and replaced.
    """
    model = paper_model(process, network)
    count = whole_number(realisations, "realisations")
    last = whole_number(steps, "steps", least=1)
    key = whole_number(seed, "seed")
    fingerprint = repr((describe(model), count, last, key, np.__version__, SOURCE_CHECKSUM))
    path = output_folder() / "build" / "runs" / f"{process}_{network}.nc"
    with suppress(OSError, ValueError, KeyError):  # missing or damaged
        stored = xr.load_dataset(path, engine="h5netcdf")
        if stored.attrs["fingerprint"] == fingerprint:
            return stored
    run = simulate(model, last, realisations=count, seed=key, record=["pair", "successive"])
    run.attrs["fingerprint"] = fingerprint
    # On Windows, a notebook that runs beside this one may be reading the file.
    with suppress(PermissionError), replacing(path) as scratch:
        run.to_netcdf(scratch, engine="h5netcdf")
    return run
