import os
import runpy
import shutil
import subprocess
import sys
import tarfile
import tomllib
import venv
import zipfile

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import sade
from sade.paper.locations import ROOT

PRIVATE = [
    "data/patients.csv",
    "data/stored/mine.csv",
    "notebooks/mine.ipynb",
    "figures/mine.png",
    "allocated.csv",
    "NOTICE.txt",
    "sade/x.csv",
    "sade/designs/mine.py",
]
BUILD = runpy.run_path(str(ROOT / "hatch_build.py"))
LISTED = (ROOT / "MANIFEST.txt").read_text(encoding="utf-8").splitlines()
needs_git = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


def git(folder, *command):
    subprocess.run(["git", *command], cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The packages of a copy without git, in which a user has left files of their own."""
    copy = tmp_path_factory.mktemp("build")
    for name in LISTED:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    for name in PRIVATE:
        (copy / name).write_text("a patient")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build"], cwd=copy, check=True, capture_output=True
    )
    return copy / "dist"


@pytest.fixture
def small_copy(tmp_path):
    (tmp_path / "sade").mkdir()
    for name in ("sade/__init__.py", "sade/new.py", "sade/mine.py"):
        (tmp_path / name).touch()
    (tmp_path / "MANIFEST.txt").write_text("MANIFEST.txt\nsade/__init__.py\n")
    return tmp_path


def test_the_manifest_lists_what_git_tracks():
    if not BUILD["tracked_files"](ROOT):
        pytest.skip("needs a git checkout")
    assert BUILD["manifest"](ROOT).splitlines() == LISTED, "run `make manifest`"


def test_our_files_are_shipped_and_no_others(built):
    wheel = zipfile.ZipFile(next(built.glob("*.whl"))).namelist()
    with tarfile.open(next(built.glob("*.tar.gz"))) as archive:
        source = {name.split("/", 1)[1] for name in archive.getnames()}
    assert source == {*LISTED, "PKG-INFO"}
    packed = {name.removeprefix("sade/paper/bundled/") for name in wheel if "dist-info" not in name}
    assert packed == {name for name in LISTED if "/" in name}
    assert packed >= {"sade/py.typed", "data/published.csv", "notebooks/README.md"}
    assert not [name for name in wheel if name.endswith(tuple(PRIVATE))]


@needs_git
def test_git_names_our_files_only_if_it_can(small_copy, monkeypatch):
    listed = ["MANIFEST.txt", "sade/__init__.py"]
    git(small_copy, "init")
    assert BUILD["our_files"](small_copy) == listed
    git(small_copy, "add", "sade/new.py")
    assert BUILD["our_files"](small_copy) == listed
    git(small_copy, "add", *listed)
    assert BUILD["our_files"](small_copy) == [*listed, "sade/new.py"]
    monkeypatch.setenv("PATH", str(small_copy))  # no git program
    assert BUILD["our_files"](small_copy) == listed


@pytest.mark.parametrize("name", ["MANIFEST.txt", "sade/__init__.py"])
def test_an_incomplete_copy_is_refused(small_copy, name):
    (small_copy / name).unlink()
    with pytest.raises(SystemExit, match=f"Cannot build sade: .*{name}"):
        BUILD["our_files"](small_copy)


def test_the_wheel_reproduces_a_table_outside_the_checkout(built, tmp_path):
    zipfile.ZipFile(next(built.glob("*.whl"))).extractall(tmp_path / "site")
    shutil.rmtree(tmp_path / "site" / "sade" / "paper" / "bundled" / "figures")
    (tmp_path / "empty").mkdir()
    run = [sys.executable, "-m", "sade", "reproduce", "table1", "-p", "designs", "CR"]
    run += ["-p", "scenarios", "M1", "-p", "sample_sizes", "50"]
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(run, cwd=tmp_path / "empty", env=env, check=True, capture_output=True)
    # Only the wheel's copy lacks the stored figures, which shows that it was the one that ran.
    report = (tmp_path / "empty" / "results" / "report.html").read_text(encoding="utf-8")
    assert report.count("<img") == 1


@pytest.mark.parametrize("python", ["3.11", "3.14", "3.15"])
@pytest.mark.parametrize(
    ("system", "machine"), [("linux", "x86_64"), ("darwin", "x86_64"), ("darwin", "arm64")]
)
def test_each_platform_has_one_pin_within_each_range(system, machine, python):
    lines = (ROOT / "requirements.txt").read_text().lower().splitlines()
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    pins = [pin for pin in pins if pin.marker is None or pin.marker.evaluate(platform)]
    versions = {canonicalize_name(pin.name): next(iter(pin.specifier)).version for pin in pins}
    assert len(versions) == len(pins)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert versions[canonicalize_name(wanted.name)] in wanted.specifier


def test_conda_gets_our_pins_and_ignores_the_users_own_packages():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    *_, pip = environment["dependencies"]
    lines = (ROOT / "requirements.txt").read_text().lower().splitlines()
    pins = {line.partition(";")[0] for line in lines}
    assert set(pip["pip"]) - pins == {"-r requirements.txt", "-e ."}
    assert environment["variables"] == {"PYTHONNOUSERSITE": "1"}


def test_the_citation_is_consistent():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == sade.__version__
    assert citation["preferred-citation"]["doi"] == "10.1002/sim.9672"


@pytest.fixture
def project(tmp_path):
    """A folder with the files that make reads, and no installation."""
    if not shutil.which("make"):
        pytest.skip("needs make")
    folder = tmp_path / "my project"
    (folder / "sade").mkdir(parents=True)
    for name in ("Makefile", "requirements.txt", "pyproject.toml", "sade/__init__.py"):
        shutil.copy2(ROOT / name, folder / name)
    return folder


def make(folder, *arguments, **variables):
    """Without the variables of a make, or of a conda, that is running these tests."""
    env = {"PATH": os.environ["PATH"], **variables}
    command = [shutil.which("make"), *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def write_program(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def mark_as_installed(project):
    (project / ".venv").mkdir()
    (project / ".venv" / "installed").write_text(f"{project.resolve()}\n")


def test_a_copied_project_is_installed_again(project, tmp_path):
    mark_as_installed(project)
    copy = shutil.copytree(project, tmp_path / "copy")
    assert make(project, "--question", ".venv/installed").returncode == 0
    assert make(copy, "--question", ".venv/installed").returncode == 1


def write_python(path, version):
    """A program that runs `-c CODE` as if it were that version of Python."""
    pretence = f"import platform, sys, sysconfig; sys.version_info = {version}"
    write_program(path, f'exec "{sys.executable}" -S -c "{pretence}; $2"')


@pytest.mark.parametrize("version", [(3, 10), (3, 16)])
def test_make_stops_at_a_python_without_wheels(project, tmp_path, version):
    write_python(tmp_path / "python", version)
    done = make(project, "paper", f"PYTHON={tmp_path / 'python'}")
    assert done.returncode != 0
    assert "3.11 to 3.15" in done.stderr
    assert not (project / ".venv").exists()


def test_make_passes_over_a_python_that_does_not_run_or_is_too_old(project, tmp_path):
    write_program(tmp_path / "bin" / "python3.11", "exit 127")  # as pyenv's stand-ins do
    write_python(tmp_path / "bin" / "python3", (3, 9))
    write_python(tmp_path / "bin" / "python", (3, 13))
    assert "python -m venv" in make(project, "--dry-run", PATH=str(tmp_path / "bin")).stdout


def test_make_paper_goes_on_after_a_failed_download(project):
    mark_as_installed(project)
    write_program(project / ".venv/bin/sade", 'echo "$@" >> calls; test "$1" != download')
    assert make(project, "paper", "REPLICATIONS=5000").returncode == 0
    assert (project / "calls").read_text() == "download\nreproduce --replications 5000\n"


def test_make_paper_passes_the_reading_on(project):
    mark_as_installed(project)
    commands = make(project, "--dry-run", "paper", "READING=written").stdout
    assert commands.split()[-4:] == ["reproduce", "-p", "reading", "written"]


@pytest.fixture
def install(project, tmp_path):
    """Install with a Python whose `venv` makes a folder of programs that do nothing."""
    script = """
test "$1" = -m || exit 0
for folder; do :; done
if test "$3" = --clear; then rm -rf "$folder"; fi
mkdir -p "$folder/bin"
test "$3" = --clear && exit 0
test -z "$NO_PIP" || exit 1
printf '#!/bin/sh\\n' > "$folder/bin/pip" && chmod +x "$folder/bin/pip"
"""
    write_program(tmp_path / "python", script)

    def run(folder, **variables):
        options = ["--always-make", f"VENV={folder}", f"PYTHON={tmp_path / 'python'}"]
        return make(project, f"{folder}/installed", *options, **variables)

    return run


def write_files(folder, files):
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    ("folder", "files"),
    [
        ("mine", {}),
        (".venv", {"pyvenv.cfg": "command = python -m venv .venv"}),
        ("mine", {"pyvenv.cfg": "command = python -m venv mine", "installed": ""}),
    ],
)
def test_make_leaves_a_folder_that_it_did_not_make(project, install, folder, files):
    write_files(project / folder, files | {"thesis": ""})
    assert "clears only a folder that it made" in install(folder).stderr
    assert {path.name for path in (project / folder).iterdir()} == {*files, "thesis"}


@pytest.mark.parametrize("name", [".venv", ".venv/"])
def test_make_never_clears_through_a_link(project, install, name):
    write_files(project / "other", {"made-by-make": "", "installed": ""})
    (project / ".venv").symlink_to("other")
    assert "never a link" in install(name).stderr
    assert (project / "other" / "installed").exists()


@pytest.mark.parametrize(
    ("folder", "files"),
    [
        (".venv", {"installed": ""}),
        ("env", {"installed": "", "pyvenv.cfg": "command = python -m venv --clear env"}),
    ],
)
def test_make_rebuilds_what_a_released_makefile_made(project, install, folder, files):
    write_files(project / folder, files | {"stale": ""})
    assert install(folder).returncode == 0
    assert not (project / folder / "stale").exists()


def test_make_rebuilds_its_own_folder_even_if_it_was_never_finished(project, install):
    (project / "env").mkdir()
    assert install("env", NO_PIP="1").returncode != 0
    (project / "env" / "stale").touch()
    assert install("env").returncode == 0
    assert not (project / "env" / "stale").exists()


def test_an_environment_that_make_only_installed_into_is_never_cleared(project, install):
    write_program(project / ".venv/bin/python", "true")
    write_program(project / ".venv/bin/pip", f'echo "pip from {project.resolve()}/.venv/lib"')
    assert install(".venv").returncode == 0
    (project / ".venv/bin/python").unlink()
    assert "clears only a folder that it made" in install(".venv").stderr


@pytest.mark.parametrize("folder", ["", "sade mine"])
def test_make_refuses_what_is_not_one_folder(project, folder):
    assert "one folder" in make(project, "--dry-run", f"VENV={folder}").stderr


def test_make_site_leaves_a_folder_that_it_did_not_build(project):
    mark_as_installed(project)
    write_files(project / "site", {"patients.csv": ""})
    assert "Move it away" in make(project, "site", "SITE_INSTALLED=").stderr
    assert (project / "site" / "patients.csv").exists()


def test_make_uses_an_active_environment_only_if_it_runs_this_checkout(project, tmp_path):
    prefix = tmp_path / "my environment"
    venv.create(prefix, symlinks=True)
    (libraries,) = prefix.glob("lib/*/site-packages")
    for source, is_used in ((project, True), (ROOT, False)):
        (libraries / "sade.pth").write_text(str(source), encoding="utf-8")
        commands = make(project, "--dry-run", "paper", CONDA_PREFIX=str(prefix)).stdout
        assert (str(prefix) in commands) == is_used
        assert ("pip install" in commands) != is_used
