"""Write Markdown: text that stays text, and tables."""

import html
import re
from collections.abc import Iterable, Sequence


def markdown_text(text: object) -> str:
    """Text that Markdown shows as it is."""
    plain = html.escape(" ".join(str(text).split()), quote=False)
    return re.sub(r"[\\`*_|\[\]$]", lambda mark: f"\\{mark[0]}", plain)


def markdown_table(header: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    """A table whose cells are already Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
