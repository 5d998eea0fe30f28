"""A script that each kernel of `sade reproduce` runs before the notebook's first cell."""

import gc
import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import matplotlib


class RunnersSade:
    """Finds the sade that runs the notebook, although the working folder may hold another."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        home = str(Path(__file__).parents[2])
        return PathFinder.find_spec(name, [home]) if name == "sade" else None


if __name__ == "__main__":
    gc.set_threshold(100_000)  # Python would keep searching the many objects that compiling makes
    matplotlib.rcdefaults()
    sys.meta_path.insert(0, RunnersSade())
    # Jupyter works in the notebook's folder, and so finds the modules that lie beside it.
    place = sys.path.index("") if "" in sys.path else len(sys.path)
    sys.path.insert(place, os.path.dirname(os.path.abspath(os.environ["SADE_NOTEBOOK"])))
