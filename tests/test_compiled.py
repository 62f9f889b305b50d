"""The cache of kernels, the notice of compilation, and living beside numba's own threads."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import netcaliber as nc

# A package of the same name, so that the test needs neither pandas nor a real kernel.
SOURCES = {
    "__init__.py": "",
    "demo/__init__.py": "",
    "demo/base.py": "SCALE = 2.0\n",
    "demo/parts.py": "from collections import namedtuple\nfrom .base import SCALE\n"
    "Pair = namedtuple('Pair', 'left right')\n",
    "demo/work.py": "from ..compiled.kernels import kernel\nfrom . import (\n    parts,\n)\n"
    "@kernel()\ndef scaled(pair):\n    return parts.SCALE * pair.left\n",
}
NOTICE = "Compiling the kernels of netcaliber.demo, for some seconds.\n"
PROGRAM = "from netcaliber.demo import parts, work; print(work.scaled(parts.{}(1.0, 10.0)))"


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "netcaliber"
    (package / "demo").mkdir(parents=True)
    (package / "compiled").mkdir()
    for name in ("_source.py", "compiled/kernels.py", "compiled/cache.py"):
        shutil.copy(Path(nc.__file__).parent / name, package / name)
    for name, text in SOURCES.items():
        (package / name).write_text(text, "utf-8")
    return package


def run(package, kind="Pair", before=""):
    """Give the kernel's answer, and what was said."""
    unset = ("TQDM_DISABLE", "NUMBA_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, "-B", "-c", before + PROGRAM.format(kind)]
    options = {"cwd": package.parent, "env": environment, "capture_output": True, "text": True}
    done = subprocess.run(command, check=True, **options)
    return float(done.stdout), done.stderr


def test_an_upgrade_over_a_warm_cache_gives_the_new_numbers_and_leaves_nothing_behind(package):
    assert run(package) == (2.0, NOTICE)
    assert run(package) == (2.0, "")
    (package / "demo/base.py").write_text("SCALE = 3.0\n")
    assert run(package) == (3.0, NOTICE)
    renamed = SOURCES["demo/parts.py"].replace("Pair", "Duo").replace("left right", "right left")
    (package / "demo/parts.py").write_text(renamed)
    assert run(package, "Duo") == (30.0, NOTICE)
    assert len(list(package.rglob("*.nb[ic]"))) == 2


@pytest.mark.skipif(os.name == "nt", reason="a symbolic link needs special rights there")
def test_an_editors_lock_beside_the_source_stops_nothing(package):
    (package / "demo/.#work.py").symlink_to("nowhere")
    assert run(package) == (2.0, NOTICE)


def test_a_damaged_cache_is_made_again(package):
    run(package)
    for ending in ("*.nbi", "*.nbc"):
        next(package.rglob(ending)).write_bytes(b"")
        assert run(package) == (2.0, NOTICE)
    assert run(package) == (2.0, "")


@pytest.mark.parametrize(
    "step", ["IndexDataCacheFile._save_data", "_CacheLocator.ensure_cache_path"]
)
def test_a_full_disk_or_no_folder_to_write_in_stops_nothing_and_is_said(package, step):
    failing = "from numba.core import caching\ndef fail(*_): raise OSError(28, 'full')\n"
    answer, said = run(package, before=f"{failing}caching.{step} = fail\n")
    assert answer == 2.0
    assert "every run will compile them again" in said
    assert not list(package.rglob("*.nb[ic]"))


def test_the_import_is_light_and_counting_threads_starts_no_pool():
    program = """
import sys, netcaliber

slow = {"matplotlib", "networkx", "numba", "scipy.optimize", "seaborn", "xarray"}
assert not slow & set(sys.modules)
import numba, pytest
from netcaliber.compiled import thread_count

assert thread_count() == 3
pytest.raises(ValueError, numba.threading_layer)
numba.set_num_threads(2)
assert thread_count() == 2
"""
    environment = {**os.environ, "NUMBA_NUM_THREADS": "3"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
