"""The designs, and the labels under which the paper's settings are known."""

import re
from dataclasses import fields, replace
from typing import Any

import yaml

from sade.designs.annealing import SADe
from sade.designs.base import Design
from sade.designs.categorical import AdjustableCoin, BigStick, HuHu, PocockSimon
from sade.designs.complete import CompleteRandomization
from sade.designs.kernel_density import KernelDensity
from sade.designs.optimum import Atkinson, LossCoin
from sade.designs.rerandomization import GroupRerandomization, Rerandomization
from sade.designs.tabu import Tabu
from sade.model import checks

_START = 30  # inferred, as is every setting that docs/methods.md lists
_CASE_STUDY_GROUPS = (54,) * 6 + (56,) * 4

LABELS: dict[str, Design] = {
    "SADe(1)": SADe(group_size=1, start=_START),
    "SADe(50)": SADe(group_size=50),
    "SADe(m)": SADe(group_size=_CASE_STUDY_GROUPS),
    "SADe*": SADe(T0=300, temperatures=200),
    "PS": PocockSimon(start=_START),
    "HH": HuHu(start=_START),
    "BSD": BigStick(start=_START),
    "CA-BCD": AdjustableCoin(start=_START),
    "DA-BCD": Atkinson(start=_START),
    "KER": KernelDensity(start=_START),
    "RR(50)": GroupRerandomization(group_size=50),
    "RR(m)": GroupRerandomization(group_size=_CASE_STUDY_GROUPS),
    "RR*": Rerandomization(),
    "CR": CompleteRandomization(),
    "Coin": LossCoin(),
    "Tabu": Tabu(),
}


def design(label: str | Design, /, **overrides: Any) -> Design:
    """The design of this label, with the paper's settings unless overridden.

    Any group size may stand in "SADe(20)" or "RR(20)", and settings may follow the label.

    Examples
    --------
    >>> design("PS", start=0) == design("PS start=0")
    True
    """
    if isinstance(label, Design):
        chosen = label
    else:
        name, *settings = re.split(r"\s+(?=\w+=)", str(label).strip())
        if name in LABELS:
            chosen = LABELS[name]
        elif grouped := re.fullmatch(r"(SADe|RR)\((\d+)\)", name):
            chosen = design(f"{grouped[1]}(50)", group_size=int(grouped[2]))
        else:
            raise checks.unknown("design", name, LABELS)
        overrides = dict(map(_setting, settings)) | overrides
    allowed = [field.name for field in fields(chosen)]
    for name in overrides:
        if name not in allowed:
            raise checks.unknown(f"{type(chosen).__name__} setting", name, allowed)
    return replace(chosen, **overrides) if overrides else chosen


def _setting(text: str) -> tuple[str, Any]:
    name, value = text.split("=", 1)
    try:
        return name, float(value) if not value.isdigit() else int(value)
    except ValueError:
        pass
    try:
        # Only lists go through YAML, which would read the word "off" as False.
        return name, yaml.safe_load(value) if value.startswith("[") else value
    except yaml.YAMLError:
        raise ValueError(f"cannot read the setting {text!r}: write a list as [1, 2]") from None
