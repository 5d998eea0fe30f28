"""Ship only the files that git tracks: a checkout may also hold rosters, arms and their seeds."""

import subprocess
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUNDLED = ("data", "figures", "notebooks")  # a wheel has these inside the package
# For a copy of the source that came without git.
KNOWN = (
    *("LICENSE", "README.md", "hatch_build.py", "pyproject.toml"),
    *("sade/**/*.py", "sade/py.typed", "sade/paper/report.*", "notebooks/*.ipynb", "figures/*.png"),
    *("data/published.csv", "data/roster.csv", "data/widest.csv", "data/ucec_summary.json"),
    "data/stored/*",
)


class TrackedFiles(BuildHookInterface):
    def initialize(self, version, build_data):
        if version == "editable":
            return
        for name in self.files():
            top = name.split("/")[0]
            if self.target_name == "sdist" or top == "sade":
                build_data["force_include"][name] = name
            elif top in BUNDLED:
                build_data["force_include"][name] = f"sade/paper/bundled/{name}"

    def files(self):
        root = Path(self.root)
        if (root / ".git").exists():
            listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=root, encoding="utf-8")
            return [name for name in listing.split("\0") if (root / name).is_file()]
        return [path.relative_to(root).as_posix() for each in KNOWN for path in root.glob(each)]
