"""The commands for a real trial: each calls one function of `sade.trial` and prints its result."""

import io
import warnings
from argparse import Namespace
from dataclasses import fields

from sade import checks
from sade.trial import files
from sade.trial.audit import audit_roster
from sade.trial.balance import shown
from sade.trial.enrol import allocate_roster
from sade.trial.record.settings import Options
from sade.trial.roster_balance import balance_roster

_PICTURES = (".png", ".pdf", ".svg")
_LIMITS_OF_AN_AUDIT = (
    "A pass shows that the arms follow from the recorded seeds and covariates. It cannot show that "
    "the covariates are true, that arms were concealed, that no seed was picked for its result, "
    "or that the roster and the record were not rewritten or restored together."
)


def allocate(arguments: Namespace) -> None:
    done = allocate_roster(
        arguments.file,
        _options(arguments),
        out=arguments.out,
        force=arguments.force,
        seed=arguments.seed,
        amend=arguments.amend,
        restore=arguments.restore,
    )
    print(*done.notes, sep="\n")
    excluded = f", excluded {done.excluded}" if done.excluded else ""
    print(f"\nAllocated {done.allocated}, kept {done.kept}{excluded}. Arms: {_listed(done.sizes)}.")
    if result := done.allocation:
        if done.stage > 1:
            print(f"Stage {done.stage} has {len(result.arms)} patients, and the balance is theirs.")
        print(f"Loss {result.loss:.3f}, Mahalanobis M {shown(result.mahalanobis, '.3f')}.")
    if done.written:
        record = files.record_path(done.written)
        print(f"Wrote {done.written} and {record}. Conceal both from recruiters.")
    else:
        print("The roster matches its record, and nothing was written.")
    _warn(done.cautions)


def balance(arguments: Namespace) -> None:
    plot = arguments.plot
    if plot:
        checks.one_of("plot format", plot.suffix.lower(), _PICTURES)
        files.require_free(plot, arguments.force)
    found = balance_roster(arguments.file, _options(arguments))
    _warn(found.cautions)
    print(*found.notes, sep="\n")
    for title, report in found.reports.items():
        print(f"\n{title}\n{report}" if title else f"\n{report}")
    if plot:
        title, latest = list(found.reports.items())[-1]
        figure, picture = latest.plot(), io.BytesIO()
        figure.axes[0].set_title(title, parse_math=False)
        figure.savefig(picture, format=plot.suffix[1:].lower())
        plot.write_bytes(picture.getvalue())
        print(f"Wrote {plot}, for the latest stage." if title else f"Wrote {plot}.")


def audit(arguments: Namespace) -> int:
    found = audit_roster(arguments.file, _options(arguments))
    for note in found.notes:
        print(note)
    for problem in found.not_replayed:
        print(f"CANNOT REPLAY {problem}")
    for problem in found.mismatches:
        print(f"MISMATCH {problem}")
    if found.mismatches:
        verdict, status = "does NOT pass the audit", 1
    elif found.not_replayed:
        verdict, status = "has the recorded arms, but this installation cannot replay them all", 3
    else:
        verdict, status = "passes the audit", 0
    print(f"{arguments.file} {verdict}.\n{_LIMITS_OF_AN_AUDIT}")
    return status


def _options(arguments: Namespace) -> Options:
    """Not every command has every option."""
    return Options(**{each.name: getattr(arguments, each.name, None) for each in fields(Options)})


def _listed(sizes: dict[str, int]) -> str:
    return ", ".join(f"{label} {size}" for label, size in sizes.items())


def _warn(cautions: list[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, stacklevel=1)
