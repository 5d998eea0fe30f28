"""The README, the docs and the notebooks: their links, their equations and their shape."""

import re
from urllib.parse import unquote

import nbformat
import pytest

from sade import paper
from sade.designs import LABELS as DESIGNS
from sade.model.scenarios import LABELS as SCENARIOS
from sade.paper import claims, parameters
from sade.paper.locations import NOTEBOOKS, ROOT
from sade.paper.verdicts import VERDICTS
from sade.runner.notebooks import find_notebooks, table_of

ALL_NOTEBOOKS = find_notebooks()
PAGES = [
    ROOT / "README.md",
    *(ROOT / folder / "README.md" for folder in ("data", "notebooks")),
    *sorted(ROOT.glob("docs/*.md")),
    *ALL_NOTEBOOKS,
]
INDEX = (NOTEBOOKS / "README.md").read_text(encoding="utf-8")
ORDER = re.findall(r"^\| \[\w+\]\((\w+\.ipynb)\)", INDEX, re.MULTILINE)


def each(paths):
    return pytest.mark.parametrize(
        "path", paths, ids=lambda path: f"{path.parent.name}/{path.name}"
    )


def prose(path):
    if path.suffix == ".ipynb":
        cells = nbformat.read(path, 4).cells
        text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    else:
        text = path.read_text(encoding="utf-8")
    return re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL)


def headings(path):
    return re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)


def broken_links(path):
    for link in re.findall(r'(?:\]\(|src="|href=")(?!https?:)([^)"]+)', prose(path)):
        name, _, anchor = unquote(link).partition("#")
        target = path.parent / name if name else path
        if not target.exists():
            yield link
        elif anchor:
            anchors = [
                re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings(target)
            ]
            if anchor not in anchors:
                yield link


@each(PAGES)
def test_every_relative_link_resolves(path):
    assert not list(broken_links(path))


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text('# A title\n[a](page.md#a-title) [b](gone.md) [c](#other) <img src="no.png">')
    assert list(broken_links(page)) == ["gone.md", "#other", "no.png"]


@each(PAGES)
def test_equations_are_closed_and_avoid_what_github_refuses(path):
    text = re.sub(r"`[^`]*`|\\\$", "", prose(path))
    for paragraph in text.split("\n\n"):
        assert paragraph.count("$") % 2 == 0, paragraph
    assert not re.search(r"\\(operatorname|newcommand|def|tag|label|require)\b", text)


def test_the_index_lists_each_notebook_once():
    assert sorted(ORDER) == sorted(path.name for path in ALL_NOTEBOOKS)


@each(ALL_NOTEBOOKS)
def test_a_notebook_explains_its_parameters_and_leads_on(path):
    text = prose(path)
    explained = " ".join(re.findall(r"^\| (`.*?) \|", text, re.MULTILINE))
    assert [name for name in parameters.defaults(path) if f"`{name}`" not in explained] == []
    assert "Things to try" in headings(path)
    following = [*ORDER, "README.md"][ORDER.index(path.name) + 1]
    assert f"({following})" in text[text.index("## Things to try") :]
    if table_of(path):
        assert headings(path)[-1] == "What reproduced"
    if path.name.startswith(("section", "table")):
        assert "$$" in text


@each(ALL_NOTEBOOKS)
def test_a_bad_parameter_is_named_before_anything_is_computed(path):
    code = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert f'paper.check_parameters("{path.stem}", globals())' in code[1]
    known = parameters.defaults(path)
    for name, default in known.items():
        bad = -1.5 if isinstance(default, str) else "[nonsense"
        with pytest.raises(ValueError, match=f"bad parameter '{name}'"):
            paper.check_parameters(path.stem, known | {name: bad})


def test_the_glossary_has_every_label_verdict_and_status():
    terms = " ".join(
        re.findall(r"^\| (.*?) \|", prose(ROOT / "docs" / "glossary.md"), re.MULTILINE)
    )
    wanted = [*DESIGNS, *SCENARIOS, *VERDICTS, *claims.STATUSES]
    assert [term for term in wanted if term not in terms.replace("\\", "")] == []
