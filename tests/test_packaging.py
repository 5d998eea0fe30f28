import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile

import pytest
import yaml
from packaging.requirements import Requirement

import sade
from sade.paper.locations import ROOT

PRIVATE = [
    "data/patients.csv",
    "data/stored/mine.csv",
    "notebooks/mine.ipynb",
    "allocated.csv",
    "sade/x.csv",
]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The packages of a checkout in which a user has left files of their own."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    copy = tmp_path_factory.mktemp("build") / "checkout"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "results", "__pycache__"))
    for command in (["init"], ["add", "."]):
        subprocess.run(["git", *command], cwd=copy, check=True, capture_output=True)
    for name in PRIVATE:
        (copy / name).write_text("a patient")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build"], cwd=copy, check=True, capture_output=True
    )
    return copy / "dist"


def test_only_tracked_files_are_shipped(built):
    wheel = zipfile.ZipFile(next(built.glob("*.whl"))).namelist()
    with tarfile.open(next(built.glob("*.tar.gz"))) as archive:
        source = archive.getnames()
    for names in (wheel, source):
        assert not [name for name in names if name.endswith(tuple(PRIVATE))]
        for wanted in ("sade/py.typed", "data/published.csv", "table4_fixed.ipynb"):
            assert any(name.endswith(wanted) for name in names)


def test_the_wheel_reproduces_a_table_outside_the_checkout(built, tmp_path):
    zipfile.ZipFile(next(built.glob("*.whl"))).extractall(tmp_path / "site")
    shutil.rmtree(tmp_path / "site" / "sade" / "paper" / "bundled" / "figures")
    (tmp_path / "empty").mkdir()
    run = [sys.executable, "-m", "sade", "reproduce", "table1", "-p", "designs", "CR"]
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run(run, cwd=tmp_path / "empty", env=env, check=True, capture_output=True)
    # Only the wheel's copy lacks the stored figures, which shows that it was the one that ran.
    report = (tmp_path / "empty" / "results" / "report.html").read_text(encoding="utf-8")
    assert report.count("<img") == 1


@pytest.mark.parametrize(
    ("system", "machine"), [("linux", "x86_64"), ("darwin", "x86_64"), ("darwin", "arm64")]
)
def test_each_platform_has_one_pin_within_each_range(system, machine):
    lines = (ROOT / "requirements.txt").read_text().lower().splitlines()
    platform = {"sys_platform": system, "platform_machine": machine}
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    pins = [pin for pin in pins if pin.marker is None or pin.marker.evaluate(platform)]
    versions = {pin.name: next(iter(pin.specifier)).version for pin in pins}
    assert len(versions) == len(pins)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert versions[wanted.name.lower()] in wanted.specifier


def test_conda_and_the_citation_are_consistent():
    *_, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    lines = (ROOT / "requirements.txt").read_text().lower().splitlines()
    assert set(pip["pip"]) - set(lines) == {"-r requirements.txt", "-e ."}
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert (citation["version"], citation["preferred-citation"]["doi"]) == (
        sade.__version__,
        "10.1002/sim.9672",
    )
