"""How to tell a user's code from ours, and what to call it."""

import hashlib
from functools import partial
from inspect import isfunction
from typing import Any

import pandas as pd

_LONGEST_ARGUMENT = 40


def function_name(function: Any) -> str:
    """The name of a function or of an object that can be called, with any `partial` arguments."""
    if not isinstance(function, partial):
        return getattr(function, "__name__", type(function).__name__)
    arguments = [_shown(value) for value in function.args]
    arguments += [f"{name}={_shown(value)}" for name, value in function.keywords.items()]
    return f"{function_name(function.func)}({', '.join(arguments)})"


def _shown(argument: Any) -> str:
    if callable(argument):
        return function_name(argument)
    if isinstance(argument, pd.DataFrame):  # it would print without its middle rows
        argument = argument.to_dict("list")
    plain = argument.tolist() if hasattr(argument, "tolist") else argument  # as NumPy's numbers do
    text = " ".join(repr(plain).split())
    if len(text) <= _LONGEST_ARGUMENT:
        return text
    return f"{text[:_LONGEST_ARGUMENT]}... {hashlib.sha256(text.encode()).hexdigest()[:6]}"


def is_our_class(cls: type) -> bool:
    """Whether sade defines it, and none of its methods has been replaced from outside."""
    modules = [cls.__module__]
    for name in dir(cls):
        method = getattr(cls, name, None)
        is_generated = name.startswith("__") and name != "__post_init__"
        if isfunction(method) and not is_generated:
            modules.append(method.__globals__.get("__name__", ""))
    return all(module.startswith("sade.") for module in modules)
