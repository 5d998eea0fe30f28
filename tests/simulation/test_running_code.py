"""What the version of the running code depends on."""

import runpy
import shutil
from pathlib import Path

import pytest

import sade
from sade import kernels
from sade.simulation.running_code import code_version


@pytest.fixture
def copy(tmp_path):
    only_sources = shutil.ignore_patterns("__pycache__", "paper", "trial")
    return shutil.copytree(Path(sade.__file__).parent, tmp_path / "sade", ignore=only_sources)


def digest_of(package):
    return runpy.run_path(str(package / "simulation" / "running_code.py"))["_DIGEST"]


@pytest.mark.parametrize(
    "file",
    ["reference.py", "designs/new.py", "kernels/new.py", "model/new.py", "simulation/cache.py"],
)
def test_the_digest_covers_the_simulating_code(copy, file):
    assert digest_of(copy) == code_version()
    with (copy / file).open("a") as source:
        source.write("EDITED = True\n")
    assert digest_of(copy) != code_version()


@pytest.mark.parametrize("library", ["numpy", "scipy", "numba"])
def test_the_digest_covers_the_libraries(library, monkeypatch):
    monkeypatch.setattr(f"{library}.__version__", "0.0")
    assert digest_of(Path(sade.__file__).parent) != code_version()


def test_files_that_begin_with_a_dot_are_skipped(copy):
    for folder in ("designs", "kernels", "model", "simulation"):
        (copy / folder / "._base.py").write_bytes(b"\x00\x05\x16\x07\xff")
        (copy / folder / ".#lanes.py").symlink_to("an editor's lock")
    assert digest_of(copy) == code_version()
    assert runpy.run_path(str(copy / "kernels" / "__init__.py"))["_FOLDER"] == kernels._FOLDER
