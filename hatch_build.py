"""Ship our files and no others: a copy of the source may also hold rosters, arms and their seeds.

Git says which files are ours. Where it cannot, MANIFEST.txt does, which `make manifest` writes.
"""

import subprocess
import sys
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

MANIFEST = "MANIFEST.txt"
BUNDLED = ("data", "figures", "notebooks")  # a wheel has these inside the package
FOR_BUILDING = ("LICENSE", MANIFEST, "README.md", "hatch_build.py", "pyproject.toml")


def tracked_files(root):
    """What git tracks, or nothing if git cannot tell."""
    if not (root / ".git").exists():
        return []
    try:
        listing = subprocess.run(["git", "ls-files", "-z"], cwd=root, capture_output=True)
    except OSError:
        return []
    return listing.stdout.decode().split("\0")[:-1]


def is_needed(name):
    """Whether a wheel holds this file, or cannot be built without it."""
    return name in FOR_BUILDING or name.split("/")[0] in ("sade", *BUNDLED)


def our_files(root):
    if not (root / MANIFEST).is_file():
        sys.exit(f"Cannot build sade: {MANIFEST}, which lists its files, is missing from {root}.")
    names = tracked_files(root)
    if not {MANIFEST, "sade/__init__.py"} <= set(names):  # any repository here is not ours
        names = (root / MANIFEST).read_text(encoding="utf-8").splitlines()
    missing = [name for name in names if not (root / name).is_file()]
    if needed := list(filter(is_needed, missing)):
        sys.exit(f"Cannot build sade: {root} lacks {', '.join(needed)}. Use a complete copy.")
    return [name for name in names if name not in missing]


def manifest(root):
    if not (names := tracked_files(root)):
        sys.exit(f"{MANIFEST} can be written only in a git checkout.")
    return "".join(f"{name}\n" for name in names if is_needed(name))


class OurFiles(BuildHookInterface):
    def initialize(self, version, build_data):
        if version == "editable":
            return
        for name in our_files(Path(self.root)):
            top = name.split("/")[0]
            if self.target_name == "sdist" or top == "sade":
                build_data["force_include"][name] = name
            elif top in BUNDLED:
                build_data["force_include"][name] = f"sade/paper/bundled/{name}"


if __name__ == "__main__":
    here = Path(__file__).parent
    (here / MANIFEST).write_text(manifest(here), encoding="utf-8", newline="\n")
