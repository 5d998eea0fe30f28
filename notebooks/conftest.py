"""nbval recomputes each notebook from an empty cache, and compares every output but progress."""

import os
import tempfile
from pathlib import Path

import pytest

from sade.paper import case_study

_scratch = tempfile.TemporaryDirectory()
_ucec = case_study.find_file()
os.environ.update(SADE_CACHE=str(Path(_scratch.name, "cache")), SADE_OUT=_scratch.name)
if _ucec:
    os.environ["SADE_UCEC"] = str(_ucec)


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)


def pytest_collection_modifyitems(items):
    for item in items:
        if not _ucec and item.path.name.startswith("table5"):
            reason = "the committed run is on the real patients: `sade download` fetches them"
            item.add_marker(pytest.mark.skip(reason=reason))
