"""Write a result with its provenance, so that nothing beside it can describe an older one."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

import pandas as pd

from sade.paper.locations import output, results_folder
from sade.tabular.cells import as_text
from sade.versions import software


def write_whole(path: Path, text: str) -> None:
    """Write the file in one step, so that a reader finds the old text or the new, never a part."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_text(text, encoding="utf-8", newline="\n")
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, kind: str, name: str) -> None:
    """Write a table to `kind/name.csv` in the results folder, with the versions that made it."""
    safe = table.assign(software=software())
    for column in table.select_dtypes(exclude="number"):
        safe[column] = table[column].map(lambda v: as_text(v) if isinstance(v, str) else v)
    text = safe.to_csv(index=False, float_format="%.8g", lineterminator="\n")
    write_whole(output(kind, f"{name}.csv"), text)


def forget_record(name: str) -> None:
    """Delete the record of an earlier run. `sade reproduce` writes anew when a notebook ends."""
    (results_folder() / "runs" / f"{name}.json").unlink(missing_ok=True)


def save_table(name: str, data: pd.DataFrame, latex: str) -> None:
    """Put a table's two files in the results folder, in place of any earlier run of that name."""
    latex_file = output("tables", f"{name}.tex")
    if os.environ.get("SADE_RUN_OUT") == str(results_folder()):  # `sade reproduce` is writing there
        _reserve(name, Path(os.environ["SADE_SAVED_TABLES"]), os.environ["SADE_NOTEBOOK"])
    write_whole(latex_file, latex)
    write_csv(data, "tables", name)
    forget_record(name)


def _reserve(table: str, folder: Path, notebook: str) -> None:
    """Note which notebook of the run saves this table. Only one may."""
    with suppress(FileExistsError), open(folder / table, "x", encoding="utf-8") as note:
        note.write(notebook)
    first = (folder / table).read_text(encoding="utf-8")
    if first != notebook:
        raise ValueError(
            f"{first} has already saved {table} in this run: give your table another name, or run "
            "each notebook with an --out of its own"
        )


def tables_saved_by(notebook: Path, folder: Path) -> list[str]:
    """The tables that `save_table` has noted in this folder for this notebook."""
    notes = sorted(folder.iterdir())
    return [note.name for note in notes if note.read_text(encoding="utf-8") == str(notebook)]
