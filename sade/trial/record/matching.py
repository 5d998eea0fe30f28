"""Find each of the record's patients in a roster that may have been sorted, edited or re-saved."""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Hashable

from sade import checks
from sade.tabular import cells
from sade.tabular.columns import level_key
from sade.trial.record.ledger import EXCLUDED, Patient, Value

_MOST_COMPARISONS = 250_000


class UnclearId(ValueError):
    """An ID is repeated or spoiled, so that the roster may hold a patient twice."""


def same_value(a: Value, b: Value) -> bool:
    """Spreadsheets save as few as ten digits, and rewrite "01" or "1.50" even among codes."""
    if a == b or a is None or b is None:
        return a == b
    if isinstance(a, str) and isinstance(b, str) and level_key(a) == level_key(b):
        return True
    return math.isclose(cells.as_number(a), cells.as_number(b), rel_tol=1e-9)


def match(recorded: list[Patient], rows: list[Patient]) -> dict[int, int]:
    """For each row that is one of the recorded patients, by its place, that patient's place."""
    matching = _Matching(recorded, rows)
    matching.by_id()
    if matching.unfound():
        matching.by_content()
    refuse_twins([row for k, row in enumerate(rows) if k not in matching.found])
    return matching.found


class _Matching:
    def __init__(self, recorded: list[Patient], rows: list[Patient]) -> None:
        self.recorded = recorded
        self.rows = rows
        self.found: dict[int, int] = {}

    def unfound(self) -> list[int]:
        """A patient whose arm was withdrawn has a later entry, and is found under that."""
        taken = set(self.found.values())
        return [
            k for k, each in enumerate(self.recorded) if k not in taken and each.arm is not None
        ]

    def unknown(self) -> list[int]:
        return [k for k, row in enumerate(self.rows) if k not in self.found and row.values]

    def by_id(self) -> None:
        known = {
            cells.id_key(name): k
            for k, patient in enumerate(self.recorded)
            for name in filter(None, (patient.id, *patient.other_ids))
        }
        places_of = defaultdict(list)
        for place, row in enumerate(self.rows):
            if row.id is not None and cells.id_key(row.id) in known:
                places_of[known[cells.id_key(row.id)]].append(place)
        for k, places in places_of.items():
            # A patient who failed an earlier screening has an excluded row too.
            enrolled = [place for place in places if self.rows[place].arm != EXCLUDED]
            if len(enrolled) > 1:
                raise _duplicate([self.rows[place] for place in enrolled])
            self.found[(enrolled or places)[0]] = k

    def by_content(self) -> None:
        """From the strongest evidence to the weakest."""
        first_row = next((row for row in self.rows if row.values), self.rows[0])
        others = (self.recorded[k] for k in self.unfound() if self.recorded[k].is_present)
        columns = sorted(set(first_row.values).intersection(*(each.values for each in others)))

        def values(patient: Patient) -> Hashable:
            return tuple(_rounded(patient.values.get(column)) for column in columns)

        def number(patient: Patient) -> Hashable:  # "1E5" comes back as "1.00E+05"
            found = cells.as_number(patient.id)
            return found if abs(found) < 1e15 else id(patient)

        self._pair(number)
        self._pair(lambda each: (each.row, values(each), _rounded(each.arm)))
        self._pair(lambda each: (values(each), _rounded(each.arm)))
        # Another ID is another patient, so what follows is only for those who have none.
        self._pair(lambda each: (each.row, values(each)), nameless=True)
        self._pair(values, nameless=True)
        self._pair_corrected(columns)

    def _pair(self, key: Callable[[Patient], Hashable], nameless: bool = False) -> None:
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        # A present patient is a likelier match than one who was removed.
        for k in sorted(self.unfound(), key=lambda k: not self.recorded[k].is_present):
            waiting[key(self.recorded[k])].append(k)
        for place in self.unknown():
            row = self.rows[place]
            candidates = waiting.get(key(row))
            if candidates and (not nameless or _may_be(self.recorded[candidates[0]], row)):
                self.found[place] = candidates.popleft()

    def _pair_corrected(self, columns: list[str]) -> None:
        """Rows with an arm, and a covariate that was corrected."""
        places = [k for k in self.unknown() if self.rows[k].arm is not None]
        free = set(self.unfound())
        is_affordable = len(places) * len(free) <= _MOST_COMPARISONS
        pairs = itertools.product(places, free) if is_affordable else ()
        candidates = []
        for place, k in pairs:
            row, patient = self.rows[place], self.recorded[k]
            if not _may_be(patient, row):
                continue
            differing = sum(not same_value(patient.values.get(c), row.values[c]) for c in columns)
            has_other_arm = not same_value(patient.arm, row.arm)
            rows_apart = abs(patient.row - row.row)
            if differing <= 1:
                candidates.append((differing, has_other_arm, rows_apart, place, k))
        for *_, place, k in sorted(candidates):  # the likeliest pairs first
            if place not in self.found and k in free:
                self.found[place] = k
                free.remove(k)
        self._pair(lambda each: (each.row, _rounded(each.arm)), nameless=True)


def _may_be(patient: Patient, row: Patient) -> bool:
    is_nameless = patient.id is None or row.id is None or cells.has_lost_digits(row.id)
    return is_nameless and patient.is_present


def _rounded(value: Value) -> Hashable:
    if value is None:
        return None
    number = cells.as_number(value) if isinstance(value, str) else value
    return level_key(str(value)) if math.isnan(number) else f"{number:.8g}"


def refuse_twins(rows: list[Patient]) -> None:
    """Among the rows that the record does not know. A screening failure may be screened again."""
    by_key = defaultdict(list)
    for row in rows:
        if row.id is None or row.arm == EXCLUDED:
            continue
        if cells.has_lost_digits(row.id):
            raise UnclearId(
                f"the ID {row.id!r} in row {row.row} has lost digits in a spreadsheet. Format the "
                "column as text, and enter it again"
            )
        by_key[cells.id_key(row.id)].append(row)
    if twins := [same for same in by_key.values() if len(same) > 1]:
        raise _duplicate(twins[0], [same[0].name for same in twins[1:]])


def _duplicate(rows: list[Patient], others: list[str] | None = None) -> UnclearId:
    more = f" These are repeated too: {checks.some(others)}." if others else ""
    return UnclearId(
        f"duplicate ID {rows[0].id!r} in rows {checks.some(row.row for row in rows)}.{more} "
        "A roster has one row for each patient"
    )
