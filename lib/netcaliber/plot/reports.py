"""Observed facts, as points to draw over a result."""

import warnings
from typing import Any

import numpy as np
import pandas as pd


def read_reports(observed: Any, reported: Any) -> pd.DataFrame:
    """Give the columns time, value, state and interaction, with the names as text.

    A count of firings becomes the count per unit of time, in the middle of its period.
    """
    reported = np.asarray(reported, float)
    if not np.all((reported > 0) & (reported <= 1)):
        raise ValueError("reported must be a share above 0 and up to 1, or one for each row.")
    if observed is None:
        return pd.DataFrame()
    if not isinstance(observed, pd.DataFrame) or not {"time", "value"} <= set(
        observed.select_dtypes("number", exclude="timedelta")
    ):
        raise TypeError(
            "observed must be a DataFrame of facts with numbers in the columns 'time' and 'value', "
            "as read_observations gives."
        )
    columns = ["time", "value", "node", "state", "interaction", "outbreak", "realisation"]
    rows = observed.assign(value=observed["value"] / reported).reindex(columns=columns)
    rows = rows.sort_values("time", ignore_index=True)
    if rows["node"].notna().any():
        warnings.warn("Facts about single nodes or groups are not drawn.", stacklevel=3)
    rows = rows[rows["node"].isna()]
    fired = rows["interaction"].notna()
    before = rows.groupby(columns[-3:], dropna=False)["time"].shift(fill_value=0)
    period = (rows["time"] - before).where(fired, 1)
    return rows.assign(
        time=rows["time"] - fired * period / 2,
        value=rows["value"] / period,
        state=rows["state"].convert_dtypes().astype("string"),
    )
