"""`sade allocate` and `sade balance`."""

import io
import re
import secrets
import string
import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from sade.designs import design
from sade.model import cells as text
from sade.model import checks
from sade.trial import audit
from sade.trial.allocation import allocate
from sade.trial.arms import Arms
from sade.trial.balance import balance
from sade.trial.files import require_free, write_together
from sade.trial.roster import sheets
from sade.trial.roster.table import Roster

_PICTURES = (".png", ".pdf", ".svg")


def allocate_roster(options: Namespace) -> None:
    checks.one_of("output format", options.out.suffix.lower(), sheets.SUFFIXES)
    targets = (options.out, audit.path_for(options.out))
    for target in targets:
        require_free(target, options.force)
    rule, ratio = design(options.design), _ratio(options.ratio)
    arms = Arms.of(options.arms or list(string.ascii_uppercase[: len(ratio or "AB")]), ratio)
    roster, covariates, settings = _read(options)
    _check_identifiers(roster, options)
    earlier = _earlier_arms(roster, options.arm_column, covariates.index)
    seed = secrets.randbits(128) if options.seed is None else options.seed
    settings |= {"labels": arms.labels, "ratio": arms.ratio, "planned": options.planned}

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = allocate(covariates, rule, rng=seed, arms=earlier, **settings)
    cautions = [str(warning.message) for warning in caught]
    new = result.arms[arms.numbers(earlier) < 0]
    content = roster.with_arms(options.arm_column, new, options.out)
    named = ("covariates", "id", "arm_column", "design", "encoding", "decimal", "sheet")
    record = audit.record(
        *(options.file, roster.content, options.out, content),
        seed=seed,
        settings={name: getattr(options, name) for name in named} | settings,
        design=repr(rule),
        kept=len(earlier) - len(new),
        allocated=len(new),
        notes=result.notes,
        warnings=cautions,
    )
    # The record goes first: an allocation must never exist without its seed.
    write_together({targets[1]: record, targets[0]: content}, options.force)

    print(*result.notes, sep="\n")
    sizes = ", ".join(f"{label} {(result.arms == label).sum()}" for label in arms.labels)
    print(f"\nAllocated {len(new)}, kept {len(earlier) - len(new)}. Arms: {sizes}.")
    print(f"Loss {result.loss:.3f}, Mahalanobis M {result.mahalanobis:.3f}.")
    print(f"Wrote {targets[0]} and {targets[1]}. Conceal both from recruiters.")
    is_text = options.out.suffix.lower() != ".xlsx"
    if is_text and any(text.as_text(cell) != cell for row in roster.sheet.rows for cell in row):
        cautions.append(
            "cells that a spreadsheet would run as formulas now start with an apostrophe"
        )
    for caution in cautions:
        warnings.warn(caution, stacklevel=1)


def report_balance(options: Namespace) -> None:
    if options.plot:
        checks.one_of("plot format", options.plot.suffix.lower(), _PICTURES)
        require_free(options.plot, options.force)
    roster, covariates, settings = _read(options)
    arms, ratio = roster.column(options.arm_column), _ratio(options.ratio)
    report = balance(covariates, arms, labels=options.arms, ratio=ratio, **settings)
    print(*report.notes, "", report, sep="\n")
    if options.plot:
        picture = io.BytesIO()
        report.plot().savefig(picture, format=options.plot.suffix[1:].lower())
        write_together({options.plot: picture.getvalue()}, options.force)
        print(f"Wrote {options.plot}.")


def _read(options: Namespace) -> tuple[Roster, pd.DataFrame, dict[str, Any]]:
    names = {text.key(name): name for name in options.covariates}
    if text.key(options.arm_column) in names:
        raise ValueError(f"the arm column {options.arm_column!r} cannot be a covariate")
    for name in options.categorical:
        if text.key(name) not in names:
            raise checks.unknown("categorical covariate", name, options.covariates)
    if len(names) < len(options.covariates):
        print("A covariate is named twice, and counts once.")
    categorical, columns = [names[text.key(c)] for c in options.categorical], list(names.values())
    roster = Roster(options.file, columns, encoding=options.encoding, worksheet=options.sheet)
    if not options.encoding and roster.sheet.encoding in ("cp1252", "latin-1"):
        print("The file is not UTF-8, and was read as Western European. --encoding changes that.")
    settings = {
        "categorical": categorical,
        "interactions": options.interactions,
        "missing": options.missing,
    }
    return roster, roster.covariates(columns, categorical, options.decimal), settings


def _ratio(given: str | None) -> list[int] | None:
    if given is not None and not re.fullmatch(r"[0-9]+(:[0-9]+)+", given):
        raise ValueError(f"--ratio must be whole numbers such as 2:1:1, not {given!r}")
    return None if given is None else [int(part) for part in given.split(":")]


def _check_identifiers(roster: Roster, options: Namespace) -> None:
    if options.id is None and not roster.has("id"):
        return
    name = options.id or "id"
    if text.key(name) in map(text.key, [*options.covariates, options.arm_column]):
        raise ValueError(f"the ID column {name!r} cannot be a covariate or the arm column")
    column = roster.column(name)
    keys = column.map(lambda cell: text.tidy(cell).casefold())
    if (keys == "").any():
        raise ValueError(f"no ID in column {name!r}, row {checks.some(keys.index[keys == ''])}")
    if keys.duplicated().any():
        twins = column[keys == keys[keys.duplicated()].iloc[0]]
        raise ValueError(f"duplicate ID {twins.iloc[0]!r} in rows {checks.some(twins.index)}")


def _earlier_arms(roster: Roster, name: str, rows: pd.Index) -> pd.Series:
    if roster.has(name):
        return roster.column(name)
    if text.is_missing(name):
        raise ValueError("--arm-column needs a name")
    if similar := roster.similar(name):  # a misspelling here would allocate everyone afresh
        raise ValueError(
            f"there is no column {name!r}, but there is {similar[0]!r}. Set --arm-column to it, "
            f"or add an empty column {name!r}"
        )
    print(f"There is no column {name!r}, so every row is new.")
    return pd.Series("", rows)
