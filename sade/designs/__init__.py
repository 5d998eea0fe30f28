"""The designs, and the labels under which the paper's settings are known."""

import ast
import re
from dataclasses import fields, replace
from typing import Any, TypeAlias

import yaml

from sade import checks
from sade.designs.annealing import SADe
from sade.designs.base import Design
from sade.designs.bridge import Bridge
from sade.designs.categorical import AdjustableCoin, BigStick, HuHu, PocockSimon
from sade.designs.complete import CompleteRandomization
from sade.designs.ecade import ECADE
from sade.designs.kernel_density import KernelDensity
from sade.designs.optimum import Atkinson, LossCoin
from sade.designs.pairs import ARM
from sade.designs.permuted_blocks import PermutedBlocks
from sade.designs.rerandomization import GroupRerandomization, Rerandomization
from sade.designs.tabu import Tabu

# docs/methods.md has the evidence for every setting that the paper does not state.
_START = 30
_CASE_STUDY_GROUPS = (54,) * 6 + (56,) * 4

LABELS: dict[str, Design] = {
    "SADe(1)": SADe(group_size=1, start=_START, neighbourhood="linear", widest=8),
    "SADe(50)": SADe(group_size=50, forecast="off", neighbourhood="linear", widest=24),
    "SADe(m)": SADe(
        group_size=_CASE_STUDY_GROUPS, forecast="off", neighbourhood="linear", widest=24
    ),
    "SADe*": SADe(T0=300, temperatures=200, neighbourhood="linear", widest=48),
    "PS": PocockSimon(start=_START),
    "HH": HuHu(start=_START),
    "BSD": BigStick(start=_START, barrier="exact"),
    "CA-BCD": AdjustableCoin(start=_START),
    "DA-BCD": Atkinson(start=_START),
    "KER": KernelDensity(start=_START, factors="dummies"),
    "RR(50)": GroupRerandomization(group_size=50),
    "RR(m)": GroupRerandomization(group_size=_CASE_STUDY_GROUPS, freedom="columns"),
    "RR*": Rerandomization(),
    "CR": CompleteRandomization(),
    "Bridge": Bridge(),
    "ECADE": ECADE(),
    "ARM": ARM(),
    "Blocks": PermutedBlocks(),
    "Coin": LossCoin(),
    "Tabu": Tabu(chance="enough"),
}
DesignLike: TypeAlias = str | Design


def design(label: DesignLike, /, **overrides: Any) -> Design:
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
    if not overrides:
        return chosen
    return replace(chosen, **chosen.implied_settings(overrides) | overrides)


def design_from_repr(text: str) -> Design:
    """The design that printed as `text`, whatever its label means now.

    A setting added since then takes its class's default, which never changes.
    """
    classes = {type(example).__name__: type(example) for example in LABELS.values()}
    try:
        call: Any = ast.parse(text, mode="eval").body
        settings = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        return classes[call.func.id](**settings)
    except (SyntaxError, AttributeError, KeyError, TypeError):
        raise ValueError(f"this version of sade does not know the design {text}") from None


def _setting(text: str) -> tuple[str, Any]:
    name, value = text.split("=", 1)
    if value.lower() in ("none", "null"):
        return name, None
    try:
        return name, float(value) if not value.isdigit() else int(value)
    except ValueError:
        pass
    try:
        # Only lists go through YAML, which would read the word "off" as False.
        return name, yaml.safe_load(value) if value.startswith("[") else value
    except yaml.YAMLError:
        raise ValueError(f"cannot read the setting {text!r}: write a list as [1, 2]") from None
