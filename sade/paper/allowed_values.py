"""What each of the notebooks' parameters may be. Every error names the parameter."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from sade import checks
from sade.designs import design
from sade.model.scenarios import scenario
from sade.paper.case_study import find_file
from sade.simulation import grid
from sade.simulation.blocks import MAX_PATIENTS, MAX_REPLICATIONS
from sade.simulation.comparison import listed, named_designs

Check = Callable[[Any], Any]  # raises a ValueError if it does not allow the value


def _whole(low: int, high: int | None = None) -> Check:
    return partial(checks.whole, "it", low=low, high=high)


def _number(low: float, high: float, *, ends: bool = True) -> Check:
    return partial(checks.number, "it", low=low, high=high, ends=ends)


def _each(check: Check, *, may_be_empty: bool = False) -> Check:
    def check_all(values: Any) -> None:
        if not listed(values) and not may_be_empty:
            raise ValueError("it must not be empty")
        for value in listed(values):
            check(value)

    return check_all


def _limits(limits: list[float]) -> None:
    _each(_number(0.01, 0.99))(limits)
    if len(limits) != 2 or not limits[0] <= 0.5 <= limits[1]:
        raise ValueError("give a limit below 0.5 and one above it, such as [0.2, 0.8]")


_SIZE = _whole(1, MAX_PATIENTS)
_BY_NAMES: dict[tuple[str, ...], Check] = {
    ("replications", "most_replications"): _whole(1, MAX_REPLICATIONS),
    ("seed", "imputation_seed"): _whole(0),
    ("n", "patients", "adaptive_patients", "group_size", "adaptive_group"): _SIZE,
    ("sample_sizes",): _each(_SIZE),
    ("scenario", "population", "inference_scenario"): scenario,
    ("scenarios", "categorical_scenarios", "bridge_scenarios"): _each(scenario),
    ("design",): design,
    ("designs", "categorical_designs", "arm_designs"): named_designs,
    ("effect", "average_gain", "heterogeneity"): _number(-100, 100),
    ("level",): _number(0, 1, ends=False),
    ("r",): _number(0.01, 1),
    ("stopped_at",): _number(0, 1),
    ("T0",): lambda T0: design("SADe*", T0=T0),
    ("brute_force_n",): _whole(1, 24),
    ("cohorts", "sequential_iterations", "waves", "redraws"): _whole(1),
    ("trials",): _whole(2),
    ("fixed_flips",): _each(_whole(1), may_be_empty=True),
    ("horizons",): _each(_whole(0), may_be_empty=True),
    ("follow",): _each(lambda p: design("SADe(1)", follow=p), may_be_empty=True),
    ("limits",): _limits,
    ("ucec_file",): find_file,
}
CHECKS = {name: check for names, check in _BY_NAMES.items() for name in names}
# Parameters that are simulated together: scenarios, designs and sizes.
_EXPERIMENTS = (
    ("scenarios", "designs", "sample_sizes"),
    ("scenarios", "designs", "n"),
    ("scenario", "designs", "n"),
    ("categorical_scenarios", "categorical_designs", "n"),
    ("population", "arm_designs", "patients"),
)
_SKIP_UNUSABLE_DESIGNS = ("choosing_a_design", "playground")


@contextmanager
def blaming(*names: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"bad parameter {' or '.join(map(repr, names))}: {error}") from None


def check_values(notebook: str, values: Mapping[str, Any]) -> None:
    """Each value must be allowed, and each design able to allocate each scenario at each size."""
    for name in filter(CHECKS.get, values):
        with blaming(name):
            CHECKS[name](values[name])
    for names in _EXPERIMENTS:
        if all(name in values for name in names):
            scenarios, designs, sizes = (values[name] for name in names)
            with blaming(*names):
                grid(scenarios, "CR" if notebook in _SKIP_UNUSABLE_DESIGNS else designs, sizes, 0)
