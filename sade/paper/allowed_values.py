"""The parameters that many notebooks share, and what each may be. Every error names its parameter.

A parameter that serves one notebook is checked in that notebook.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sade import checks
from sade.designs import design
from sade.model.scenarios import scenario
from sade.model.trials import checked_ratio
from sade.simulation import grid
from sade.simulation.blocks import MAX_PATIENTS, MAX_REPLICATIONS
from sade.simulation.comparison import listed, named_designs

Check = Callable[[Any], Any]  # raises a ValueError if it does not allow the value


def _check_each(values: Any, check: Check) -> None:
    if not listed(values):
        raise ValueError("it must not be empty")
    for value in listed(values):
        check(value)


def _check_size(n: Any) -> None:
    checks.whole("it", n, 1, MAX_PATIENTS)


CHECKS: dict[str, Check] = {
    "replications": lambda count: checks.whole("it", count, 1, MAX_REPLICATIONS),
    "most_replications": lambda count: checks.whole("it", count, 1, MAX_REPLICATIONS),
    "seed": lambda seed: checks.whole("it", seed, 0),
    "n": _check_size,
    "sample_sizes": lambda sizes: _check_each(sizes, _check_size),
    "scenario": scenario,
    "scenarios": lambda scenarios: _check_each(scenarios, scenario),
    "design": design,
    "designs": named_designs,
    "effect": lambda effect: checks.number("it", effect, -100, 100),
    "level": lambda level: checks.number("it", level, 0, 1, ends=False),
    "ratio": checked_ratio,
}
# The parameters that are simulated together.
_EXPERIMENTS = (
    ("scenarios", "designs", "sample_sizes"),
    ("scenarios", "designs", "n"),
    ("scenario", "designs", "n"),
)
_NOTEBOOKS_THAT_SKIP_UNUSABLE_DESIGNS = ("choosing_a_design", "playground")


@contextmanager
def blaming(*names: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"bad parameter {' or '.join(map(repr, names))}: {error}") from None


def check_values(notebook: str, values: Mapping[str, Any]) -> None:
    """Each value must be allowed, and each design able to allocate each scenario at each size."""
    for name, value in values.items():
        if name in CHECKS:
            with blaming(name):
                CHECKS[name](value)
    for names in _EXPERIMENTS:
        if all(name in values for name in names):
            scenarios, designs, sizes = (values[name] for name in names)
            if notebook in _NOTEBOOKS_THAT_SKIP_UNUSABLE_DESIGNS:
                designs = "CR"
            with blaming(*names):
                grid(scenarios, designs, sizes, seed=0)
