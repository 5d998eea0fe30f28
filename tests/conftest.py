import gc
import os
import subprocess
import sys

import pytest

from sade.cli import main
from sade.paper import case_study


def pytest_configure():
    """Save processor time: the test workers, and the processes they start, inherit the variable."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # further threads would only spin
    gc.set_threshold(100_000)  # compiling makes many small objects


@pytest.fixture(scope="session")
def real_ucec():
    return case_study.find_file()


@pytest.fixture(scope="session", autouse=True)
def scratch_folders(tmp_path_factory, real_ucec):
    """No test reads the user's cache or writes to their results."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SADE_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("SADE_OUT", str(tmp_path_factory.mktemp("results")))
        patch.delenv("SADE_SCHEDULER", raising=False)
        if real_ucec:
            patch.setenv("SADE_UCEC", str(real_ucec))
        yield


@pytest.fixture
def ucec(real_ucec):
    return real_ucec or pytest.skip("needs the case study's file: run `sade download`")


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SADE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def python():
    """Run Python code in a fresh process, with extra environment variables, and return stdout."""

    def run(code, cwd=None, **variables):
        command, env = [sys.executable, "-c", code], os.environ | variables
        done = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def sade_command(tmp_path, monkeypatch, capsys):
    """Run `sade` in an empty folder, and return its exit status and all that it said."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, "".join(capsys.readouterr())

    return run
