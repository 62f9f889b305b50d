"""The one kind of result: arrays labelled with the user's names, fit for NetCDF as they are."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._version import __version__
from ..model import Model
from ..model.labels import storable_labels
from ..model.sites import checksum
from .request import DIMENSIONS, Request

FORMAT_VERSION = 1


def describe(model: Model) -> str:
    """Write the model as JSON: the process whole, and the rest in summary, with checksums."""
    process = model.process
    chain = model.chain
    sites = model.sites
    description = {
        "states": storable_labels(process.states),
        "interactions": process.interactions,
        process.kind: process.values,
        "nodes": len(model.initial),
        "sites": len(sites.weight),
        "sites_checksum": sites.digest,
        "initial_population": model.initial.sum(axis=0),
        "initial_checksum": checksum([model.initial]),
    }
    if model.activity is not None:
        description["activity"] = model.activity
    if process.shapes:
        description["shapes"] = process.shapes
    if chain.seeds is not None:
        description["random_start"] = chain.seeds[: len(process.states)]
    if model.factor_summary:
        description["factors"] = model.factor_summary
        description["factors_checksum"] = checksum([chain.site_factor, sites.table])
    if chain.maps:
        description["interventions"] = [
            {"time": sites.starts[epoch], "nodes": len(each[0]), "checksum": checksum(each)}
            for epoch, each in chain.maps.items()
        ]
    if chain.moving:
        description["directed"] = chain.moving.directed
    if chain.synchronous:
        description["synchronous"] = True
    if responses := chain.responses:
        # What a neighbour in each state adds to the count. The checksum tells functions apart.
        description["responses"] = dict(zip(process.responses, responses.score, strict=True))
        links = [part for each in responses.links for part in (*each.nonzero(), each.data)]
        description["responses_checksum"] = checksum([responses.zero, responses.table, *links])
    return json.dumps(description, ensure_ascii=False, default=np.ndarray.tolist)


def make_result(
    model: Model, request: Request, arrays: Mapping[str, NDArray], **attributes: str | int
) -> xr.Dataset:
    """Label a solver's arrays. A name that ends in ``_error`` is laid out like its variable."""
    variables = {
        name: (dimensions, array)
        for name, array in arrays.items()
        if "node" not in (dimensions := DIMENSIONS[name.removesuffix("_error")])
        or len(request.nodes)
    }
    return xr.Dataset(
        variables,
        coords={
            name: request.coordinates[name]
            for dimensions, _ in variables.values()
            for name in dimensions
        },
        attrs={
            "model": describe(model),
            **attributes,
            "version": __version__,
            "format_version": FORMAT_VERSION,
        },
    )
