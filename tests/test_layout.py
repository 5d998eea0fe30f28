"""The tree shows the design, and the manual's map of it is true."""

import ast
import re

from sade.paper.locations import ROOT

SOURCE = ROOT / "sade"
# Each part may use those before it, except that `paper` and `trial` do not use each other.
PARTS = ["checks", "reference", "kernels", "tabular", "model", "designs", "simulation"]
MAY_USE = {part: set(PARTS[:k]) for k, part in enumerate(PARTS)} | {
    "reference": set(),
    "paper": {*PARTS, "__version__"},
    "trial": {*PARTS, "__version__"},
    "cli": {*PARTS, "paper", "trial", "__version__"},
}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, part, *_ = f"{prefix}{alias.name}.".split(".")
                if package == "sade":
                    yield part


def test_imports_point_one_way():
    loose = {path.stem for path in SOURCE.glob("*.py")}
    assert loose == {"__init__", "__main__", "checks", "reference"}
    for path in [SOURCE / "reference.py", *SOURCE.glob("*/**/*.py")]:
        part = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        assert set(imported_parts(path)) <= MAY_USE[part] | {part}, path


def test_the_map_names_every_part_and_only_what_exists():
    page = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w/]+/)` \|(.*)", page.split("## The source")[1], re.MULTILINE)
    folders = {
        path.parent.relative_to(SOURCE).as_posix() + "/" for path in SOURCE.glob("*/**/__init__.py")
    }
    assert {folder for folder, _ in rows} == folders
    for folder, text in rows:
        assert all((SOURCE / folder / name).exists() for name in re.findall(r"`(\w+\.py)`", text))


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "data" / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ]
