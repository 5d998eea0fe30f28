"""Where the compendium's files are, in a checkout or an installed wheel, and where results go."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_BUNDLED = Path(__file__).parent / "bundled"
IS_CHECKOUT = not _BUNDLED.exists()
ROOT = Path(__file__).parents[2] if IS_CHECKOUT else _BUNDLED
DATA, FIGURES, NOTEBOOKS = ROOT / "data", ROOT / "figures", ROOT / "notebooks"
STORED = DATA / "stored"


def results_folder() -> Path:
    """SADE_OUT, or `results/` where the notebook runs."""
    return Path(os.environ.get("SADE_OUT") or "results")


def output(kind: str, name: str) -> Path:
    """The path of a file in one of the results folder's subfolders."""
    if "/" in name or "\\" in name or ":" in name:
        raise ValueError(f"{name!r} cannot name a result: leave out any slash or colon")
    folder = results_folder() / kind
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


@contextmanager
def environment(**variables: str | None) -> Iterator[None]:
    """Set those variables that have a value, until the `with` block ends."""
    before = dict(os.environ)
    os.environ.update({name: value for name, value in variables.items() if value})
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
