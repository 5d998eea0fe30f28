"""The words in which a row of results says what made it."""

from collections.abc import Callable
from inspect import isfunction
from typing import Any

from sade.designs.base import function_name
from sade.simulation.blocks import identity


def describe(thing: Any) -> str:
    """The `identity` of a rule or a scenario, which begins with "own: " if a user wrote the class.

    Seeds rest on the identity alone, in which all functions look alike. Here each has its name.
    """
    text = identity(thing, function_name)
    return text if _is_our_class(type(thing)) else f"own: {text}"


def describe_function(function: Callable[..., Any] | None) -> str:
    """An outcome or an analysis, where None stands for the paper's."""
    return "paper" if function is None else f"own: {function_name(function)}"


def _is_our_class(cls: type) -> bool:
    """Whether sade defines it, and none of its methods has been replaced from outside."""
    modules = [cls.__module__]
    for name in dir(cls):
        method = getattr(cls, name, None)
        is_generated = name.startswith("__") and name != "__post_init__"
        if isfunction(method) and not is_generated:
            modules.append(method.__globals__.get("__name__", ""))
    return all(module.startswith("sade.") for module in modules)
