"""A trial's settings: those of its record, with whatever the user changes."""

import string
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from sade import checks
from sade.designs import Design, design, design_from_repr
from sade.model.trials import checked_ratio
from sade.tabular import cells
from sade.trial.allocation import Procedure
from sade.trial.arms import Arms
from sade.trial.record.file import Run

# These describe one file, not the trial. The record's values only settle what a file leaves open.
_OF_THE_FILE = ("encoding", "decimal", "sheet")
_UNORDERED = ("covariates", "categorical", "na", "not_na")

# These labels have settings that were fitted to the paper's tables, and would harm a real trial.
_FOR_A_REAL_TRIAL = dict.fromkeys(("PS", "HH", "CA-BCD", "DA-BCD"), "start=0") | {
    "BSD": "start=0 barrier=beyond",
    "KER": "start=0 factors=levels",
    "RR(m)": "freedom=rank",
}

# What the user asks for in one run, by the names of `Settings`. The record supplies the rest.
Options = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    """`design` is the label as it was typed, and `rule` what it meant then."""

    covariates: list[str] = field(default_factory=list)
    id: str | None = None
    arm_column: str = "arm"
    design: str = "Tabu"
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    categorical: list[str] = field(default_factory=list)
    interactions: int = 1
    missing: str = "error"
    labels: list[str] | None = None
    ratio: list[int] | None = None
    planned: int | None = None
    na: list[str] = field(default_factory=list)
    not_na: list[str] = field(default_factory=list)
    rule: Design = field(default_factory=lambda: design("Tabu"))

    @classmethod
    def of(cls, run: Run) -> "Settings":
        return cls(**run["settings"], rule=design_from_repr(run["design"])).checked()

    def recorded(self) -> Run:
        arms = self.arms()
        settings = asdict(self) | {"labels": list(arms.labels), "ratio": list(arms.ratio)}
        del settings["rule"]
        return {"settings": settings, "design": repr(self.rule)}

    def with_options(self, options: Options, is_new: bool) -> "Settings":
        given = {name: value for name, value in options.items() if value is not None}
        for name in ("na", "not_na"):  # a new code must not bring the old ones back as values
            if given.get(name):
                given[name] = list(dict.fromkeys([*getattr(self, name), *given[name]]))
        if "ratio" in given:
            given["ratio"] = list(checked_ratio(given["ratio"]))
        if not is_new and "labels" in given:
            arms = self._retyped_arms(given["labels"], given.get("ratio"))
            given["labels"], given["ratio"] = list(arms.labels), list(arms.ratio)
        # The label that the record has keeps the meaning that it had.
        if "design" in given and (is_new or given["design"].split() != self.design.split()):
            label, *typed = given["design"].split() or [""]  # what is typed comes last, and wins
            given["rule"] = design(" ".join([label, _FOR_A_REAL_TRIAL.get(label, ""), *typed]))
        if "covariates" in given:
            kept = set(map(cells.key, given["covariates"]))
            still_there = [name for name in self.categorical if cells.key(name) in kept]
            given.setdefault("categorical", still_there)
            if kept == set(map(cells.key, self.covariates)):
                del given["covariates"]  # their order would change the seeded result for nothing
        return replace(self, **given).checked()

    def _retyped_arms(self, labels: list[str], ratio: list[int] | None) -> Arms:
        """Unless a ratio is given too, each label keeps its share, in whatever order it comes."""
        recorded = self.arms()
        if ratio is None and all(map(recorded.has, labels)):
            ratio = [recorded.parts[cells.key(label)] for label in labels]
        elif ratio is None and not recorded.are_equal:
            raise ValueError(
                f"the trial has the arms {recorded}, so a new arm's share is not known: "
                "give --ratio as well"
            )
        arms = Arms.of(labels, ratio)
        return recorded if arms.parts == recorded.parts else arms

    def checked(self) -> "Settings":
        if not self.covariates:
            raise ValueError("this roster has no audit record, so name its --covariates")
        if cells.is_missing(self.arm_column):
            raise ValueError("--arm-column needs a name")
        names = {cells.key(name): name for name in self.covariates}
        if cells.key(self.arm_column) in names:
            raise ValueError(f"the arm column {self.arm_column!r} cannot be a covariate")
        if cells.key(self.id or "id") in names or cells.key(self.id) == cells.key(self.arm_column):
            name = self.id or "id"
            raise ValueError(f"the ID column {name!r} cannot be a covariate or the arm column")
        for name in self.categorical:
            if cells.key(name) not in names:
                raise checks.unknown("categorical covariate", name, self.covariates)
        for code in self.na:
            if (name := code.rpartition("=")[0]) and cells.key(name) not in names:
                raise checks.unknown("covariate in --na", name, self.covariates)
        categorical = [names[cells.key(name)] for name in self.categorical]
        return replace(self, covariates=list(names.values()), categorical=categorical)

    def arms(self) -> Arms:
        count = len(self.ratio) if self.ratio else 2
        labels = self.labels or list(string.ascii_uppercase[:count])
        return Arms.of(labels, self.ratio)

    def procedure(self) -> Procedure:
        return Procedure(
            self.design, self.rule, self.arms(), self.planned, self.interactions, self.missing
        )

    def changes_from(self, before: "Settings") -> Iterator[dict[str, Any]]:
        """An amendment for each setting that differs."""
        for name in (each.name for each in fields(self)):
            old, new = getattr(before, name), getattr(self, name)
            is_first_id = name == "id" and old is None
            if name in ("design", "rule", *_OF_THE_FILE) or is_first_id:
                continue
            if _comparable(name, old) != _comparable(name, new):
                yield {"kind": "setting", "setting": name, "from": old, "to": new}
        if self.rule != before.rule:
            old, new = before.design, self.design
            if old == new:  # the label alone would not show the change
                old, new = repr(before.rule), repr(self.rule)
            yield {"kind": "setting", "setting": "design", "from": old, "to": new}


def _comparable(name: str, value: Any) -> list[str]:
    """A setting without its spelling, and without its order where that means nothing."""
    keys = [cells.key(each) for each in (value if isinstance(value, list) else [value])]
    return sorted(set(keys)) if name in _UNORDERED else keys
