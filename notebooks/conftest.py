"""nbval recomputes the notebooks from an empty cache, and compares their text and tables.

It does not compare figures or progress bars.
"""

import os
import tempfile
from pathlib import Path

import pytest

from sade.paper import case_study

_ucec = case_study.find_file()
if _ucec:
    os.environ["SADE_UCEC"] = str(_ucec)
if "PYTEST_XDIST_WORKER" not in os.environ:  # the workers inherit this, and share the cache
    _scratch = tempfile.TemporaryDirectory()
    os.environ.update(SADE_CACHE=str(Path(_scratch.name, "cache")), IPYTHONDIR=_scratch.name)
    # These save processor time, as they do under `sade reproduce`.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _startup = Path(_scratch.name, "profile_default", "startup")
    _startup.mkdir(parents=True)
    (_startup / "fewer_collections.py").write_text("__import__('gc').set_threshold(100_000)")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """A notebook's kernel starts after this, with a results folder of its own."""
    os.environ["SADE_OUT"] = str(Path(os.environ["SADE_CACHE"]).with_name(item.path.stem))


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)


def pytest_collection_modifyitems(items):
    for item in items:
        is_tagged = "needs-ucec" in item.cell.metadata.get("tags", [])
        if not _ucec and (is_tagged or item.path.name.startswith("table5")):
            reason = "the committed run is on the real patients: `sade download` fetches them"
            item.add_marker(pytest.mark.skip(reason=reason))
