"""All that a release has offered is still there. released/interface.toml lists it."""

import ast
import dataclasses
import inspect
import pkgutil
import re
import tomllib
from pathlib import Path

import nbformat
import pytest

import sade
from sade import paper

HERE = Path(__file__).parent
RELEASED = tomllib.loads((HERE / "released" / "interface.toml").read_text(encoding="utf-8"))


def find(name):
    """The object of this name. `name()` is the class that it returns, and `name[]` an item."""
    start, *steps = re.split(r"(\(\)|\[\])\.", name)
    owner, _, last = start.rpartition(".")
    found = member(pkgutil.resolve_name(owner), last)
    for step, attribute in zip(steps[::2], steps[1::2], strict=True):
        if step == "[]":
            owner = next(iter(found.values() if isinstance(found, dict) else found))
        else:
            function = getattr(found, "fget", None) or getattr(found, "func", found)  # a property's
            owner = inspect.signature(function, eval_str=True).return_annotation
        found = member(owner, attribute)
    return found


def member(owner, name):
    """A class has no attribute for a field without a default."""
    if dataclasses.is_dataclass(owner) and name in owner.__dataclass_fields__:
        return owner.__dataclass_fields__[name]
    return getattr(owner, name)


def broken_promises(released, function):
    """The arguments that a call written for the signature `released` can no longer rely on."""
    before = inspect.signature(eval(f"lambda {released[1:-1]}: None")).parameters
    now = inspect.signature(function).parameters
    broken = []
    for place, (name, old) in enumerate(before.items()):
        new = now.get(name)
        if new is None or new.kind not in (old.kind, new.POSITIONAL_OR_KEYWORD):
            broken.append(f"{name} is gone")
        elif old.kind <= old.POSITIONAL_OR_KEYWORD and list(now).index(name) != place:
            broken.append(f"{name} has moved")
        elif old.default is not old.empty and new.default != old.default:
            broken.append(f"{name} has another default")
    for name, new in now.items():
        is_starred = new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
        if new.default is new.empty and not is_starred and name not in before:
            broken.append(f"{name} is required")
    return broken


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, c=2, d=3, **more: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, *, b=1, c=2: None, ["b is gone"]),
        (lambda a, d=3, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, b=1, *, c=3: None, ["c has another default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is required"]),
    ],
)
def test_a_changed_signature_is_found(function, broken):
    assert broken_promises("(a, b=1, *, c=2)", function) == broken


def test_the_exports_are_still_exported():
    exports = {f"{module.__name__}.{name}" for module in (sade, paper) for name in module.__all__}
    released = {name for name in RELEASED["exported"] if re.fullmatch(r"sade(\.paper)?\.\w+", name)}
    assert released - exports == set()


@pytest.mark.parametrize("name", RELEASED["exported"])
def test_an_export_keeps_its_arguments(name):
    found = find(name)
    signatures = RELEASED["exported"][name]
    assert [fault for each in signatures for fault in broken_promises(each, found)] == []


@pytest.mark.parametrize("name", RELEASED["used"])
def test_a_name_that_was_used_can_be_used_in_the_same_way(name):
    found = find(name)
    assert found is not None
    for form in RELEASED["used"][name]:
        call = ast.parse(f"f{form}", mode="eval").body
        signature = inspect.signature(found)
        instance = ["self"] if "self" in signature.parameters else []
        signature.bind(*instance, *call.args, **{keyword.arg: None for keyword in call.keywords})


def test_what_was_used_of_a_cohort_and_of_the_annealer():
    """These belong to an instance or a subclass, where the list cannot reach them."""
    cohort = sade.Cohort([[1.0], [2.0], [4.0]], name="mine")
    assert (cohort.name, len(cohort.model.names)) == ("mine", 1)
    assert len(sade.design("SADe*").schedule(10)) == 3


def test_the_scenarios_keep_their_labels():
    scenarios = {sade.scenario(label) for label in RELEASED["scenarios"]}
    assert len(scenarios) == len(RELEASED["scenarios"])


@pytest.mark.parametrize("label", RELEASED["labels"])
def test_a_label_keeps_its_parameters(label):
    settings = (setting.split("=") for setting in RELEASED["labels"][label])
    released = {name: ast.literal_eval(value) for name, value in settings}
    assert {name: getattr(sade.design(label), name) for name in released} == released
    assert sade.design(label, **released) == sade.design(label)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_options(command, sade_command, capsys):
    for option in RELEASED["commands"][command]:
        flag, *choice = option.split()
        given = [flag, *choice] if choice else []  # an unknown choice is refused before the help
        with pytest.raises(SystemExit, match="0"):
            sade_command(*command.split()[1:], *given, "--help")
        assert flag in re.findall(r"^  (-[\w-]+)", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.parametrize("name", RELEASED["notebooks"])
def test_a_notebook_keeps_its_parameters(name):
    cells = nbformat.read(HERE.parent / "notebooks" / f"{name}.ipynb", as_version=4).cells
    (cell,) = (cell for cell in cells if "parameters" in cell.metadata.get("tags", []))
    names = (node for node in ast.walk(ast.parse(cell.source)) if isinstance(node, ast.Name))
    assigned = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    assert set(RELEASED["notebooks"][name]) - assigned == set()
