"""Write a roster back with its patients' arms."""

from pathlib import Path

from sade.tabular import cells
from sade.tabular.delimited import as_delimited
from sade.tabular.roster import Roster


def with_arms(roster: Roster, name: str, arms: dict[int, str], target: Path) -> bytes:
    """The file's content with these arms, by row number, in a column added if need be."""
    j = roster.position(name) if roster.has(name) else roster.width
    changes = {(row - 1, j): arm for row, arm in arms.items()}
    if not roster.has(name):
        changes[roster.top, j] = name
    if target.suffix.lower() in (".xlsx", ".xlsm"):
        from sade.trial.workbook_writing import PatientRows, as_workbook  # slow to load

        title = cells.tidy(roster.header[j]) if roster.has(name) else name
        place = PatientRows(roster.sheet.worksheet or "", roster.top, j, title, roster.covariate_at)
        return as_workbook(roster.sheet, roster.content, changes, place, target)
    rows = []
    for i, row in enumerate(roster.sheet.rows):
        if (i, j) in changes:
            row = row + [""] * (j + 1 - len(row))
            row[j] = changes[i, j]
        rows.append(row)
    return as_delimited(roster.sheet, rows, roster.path, target)
