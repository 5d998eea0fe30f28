"""How a roster differs from its record, as amendments, and each amendment in words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sade import checks
from sade.tabular import cells
from sade.tabular.columns import level_key
from sade.trial.record.ledger import EXCLUDED, Amendment, Patient
from sade.trial.record.matching import match, same_value

_HEADINGS = {
    "arm": "arms differ from the record",
    "put_back": "recorded arms were written back",
    "covariate": "covariates were corrected",
    "removed": "patients were removed from the roster",
    "restored": "removed patients are back",
    "id": "IDs were rewritten",
    "setting": "settings were changed",
}


@dataclass(frozen=True)
class Differences:
    """`new` are the rows to allocate, and `rows` has each known patient's row number."""

    amendments: list[Amendment]
    new: list[Patient]
    rows: dict[int, int]

    @property
    def changed_arms(self) -> list[Amendment]:
        return [amendment for amendment in self.amendments if amendment["kind"] == "arm"]


def differences(recorded: list[Patient], rows: list[Patient]) -> Differences:
    found = match(recorded, rows)
    uses = Counter(row.id for row in rows)
    amendments: list[Amendment] = []
    respelled: dict[tuple[str, str], str] = {}
    for place, row in enumerate(rows):
        if place in found:
            patient = recorded[found[place]]
            # With no ID, the row that the patient has now is the one that a reader can find.
            name = patient.id if patient.id and row.id else row.name
            about = {"patient": found[place], "name": name}
            changes = [
                *_of_values(patient, row, respelled),
                *_of_patient(patient, row, uses[row.id]),
            ]
            amendments += [change | about for change in changes]
        elif row.has_arm:
            change = {"kind": "arm", "patient": None, "name": row.name, "from": None, "to": row.arm}
            amendments.append(change | {"id": row.id, "row": row.row, "values": row.values})
    taken = set(found.values())
    for k, patient in enumerate(recorded):
        if patient.is_present and k not in taken:
            amendments.append({"kind": "removed", "patient": k, "name": patient.name})

    new = [_spelled_as_recorded(row, respelled) for row in rows if row.arm is None]
    return Differences(amendments, new, {k: rows[place].row for place, k in found.items()})


def _of_patient(patient: Patient, row: Patient, uses_of_id: int) -> Iterator[Amendment]:
    if row.id is not None and uses_of_id == 1 and not cells.has_lost_digits(row.id):
        known = [cells.id_key(name) for name in (patient.id, *patient.other_ids) if name]
        if cells.id_key(row.id) not in known:
            yield {"kind": "id", "from": patient.id, "to": row.id}
    if not same_value(patient.arm, row.arm):
        yield {"kind": "arm", "from": patient.arm, "to": row.arm}
    elif not patient.is_present and row.arm != EXCLUDED:
        yield {"kind": "restored"}


def _of_values(
    patient: Patient, row: Patient, respelled: dict[tuple[str, str], str]
) -> Iterator[Amendment]:
    if patient.values == row.values:
        return
    for column, value in row.values.items():
        old = patient.values.get(column)
        if column in patient.values and not same_value(old, value):
            yield {"kind": "covariate", "column": column, "from": old, "to": value}
        elif column not in patient.values or isinstance(old, str) != isinstance(value, str):
            yield {"kind": "value", "column": column, "to": value}  # it follows from a new setting
        elif isinstance(old, str) and isinstance(value, str) and level_key(old) != level_key(value):
            respelled[column, level_key(value)] = old


def _spelled_as_recorded(row: Patient, respelled: dict[tuple[str, str], str]) -> Patient:
    """If a spreadsheet turned the earlier patients' site "01" into "1", a new "1" is that site."""
    if not respelled:
        return row
    values = {
        column: respelled.get((column, level_key(value)), value)
        if isinstance(value, str)
        else value
        for column, value in row.values.items()
    }
    return replace(row, values=values)


def in_words(amendments: Sequence[Amendment], most: int = 20) -> Iterator[str]:
    """One line for each kind of amendment."""
    for kind, heading in _HEADINGS.items():
        if chosen := [_detail(each) for each in amendments if each["kind"] == kind]:
            yield f"{heading}: {checks.some(chosen, most)}"


def _detail(amendment: Amendment) -> str:
    if "to" not in amendment:
        return amendment["name"]
    change = f"from {_shown(amendment['from'])} to {_shown(amendment['to'])}"
    if amendment["kind"] == "setting":
        return f"{amendment['setting'].replace('labels', 'arms')} {change}"
    column = f"{amendment['column']} " if "column" in amendment else ""
    return f"{amendment['name']} ({column}{change})"


def _shown(value: Any) -> str:
    if isinstance(value, list):
        mark = ":" if all(isinstance(each, int) for each in value) else ","
        return mark.join(map(str, value)) or "none"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "none" if value in (None, "") else cells.tidy(value)
