"""Keep the tests, and the notebooks that they start, from writing into the checkout."""

import os

import pytest
from hypothesis import settings

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_configure(config: pytest.Config) -> None:
    os.environ["NETCALIBER_OUTPUT"] = str(config.rootpath / "build" / "test-output")
    os.environ["TQDM_DISABLE"] = "1"
    # The tests already keep the cores busy, and OpenBLAS's idle threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
