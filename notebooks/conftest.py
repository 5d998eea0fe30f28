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
    os.environ.update(SADE_CACHE=str(Path(_scratch.name, "cache")), SADE_OUT=_scratch.name)


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)


def pytest_collection_modifyitems(items):
    for item in items:
        is_tagged = "needs-ucec" in item.cell.metadata.get("tags", [])
        if not _ucec and (is_tagged or item.path.name.startswith("table5")):
            reason = "the committed run is on the real patients: `sade download` fetches them"
            item.add_marker(pytest.mark.skip(reason=reason))
