"""Argument checks whose messages say what is allowed."""

import difflib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < low or (high is not None and value > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def number(name: str, value: Any, low: float, high: float, *, ends: bool = True) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not (low <= value <= high if ends else low < value < high):
        span = f"from {low:g} to {high:g}" if ends else f"above {low:g} and below {high:g}"
        raise ValueError(f"{name} must be a number {span}, not {value!r}")
    return float(value)


def unknown(kind: str, value: Any, allowed: Iterable[Any]) -> ValueError:
    names = [str(name) for name in allowed]
    similar = difflib.get_close_matches(str(value), names, n=1)
    hint = f" Did you mean {similar[0]!r}?" if similar else ""
    return ValueError(f"unknown {kind} {value!r}.{hint} Allowed: {', '.join(names) or 'none'}")


def one_of(name: str, value: Any, allowed: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise unknown(name, value, allowed)


def some(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
