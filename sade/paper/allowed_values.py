"""What each of the notebooks' parameters may be. Every error names the parameter."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from sade import checks
from sade.designs import design
from sade.model.scenarios import scenario
from sade.model.trials import checked_ratio
from sade.paper.case_study import find_file
from sade.simulation import grid
from sade.simulation.blocks import MAX_PATIENTS, MAX_REPLICATIONS
from sade.simulation.comparison import listed

Check = Callable[[Any], Any]  # raises a ValueError if it does not allow the value


def _whole(low: int, high: int | None = None) -> Check:
    return partial(checks.whole, "it", low=low, high=high)


def _number(low: float, high: float, *, ends: bool = True) -> Check:
    return partial(checks.number, "it", low=low, high=high, ends=ends)


def _each(check: Check, *, may_be_empty: bool = False) -> Check:
    def check_all(values: list[Any]) -> None:
        if not values and not may_be_empty:
            raise ValueError("it must not be empty")
        for value in values:
            check(value)

    return check_all


def _designs(given: Any) -> None:
    _each(design)(list(given.values()) if isinstance(given, Mapping) else given)


def _limits(limits: list[float]) -> None:
    _each(_number(0.01, 0.99))(limits)
    if len(limits) != 2 or not limits[0] <= 0.5 <= limits[1]:
        raise ValueError("give a limit below 0.5 and one above it, such as [0.2, 0.8]")


_SIZE = _whole(1, MAX_PATIENTS)
_CHECKS: dict[tuple[str, ...], Check] = {
    ("replications", "most_replications"): _whole(1, MAX_REPLICATIONS),
    ("seed", "imputation_seed"): _whole(0),
    ("n", "patients", "adaptive_patients", "group_size", "adaptive_group"): _SIZE,
    ("sample_sizes",): _each(_SIZE),
    ("scenario", "population", "inference_scenario"): scenario,
    ("scenarios", "categorical_scenarios", "bridge_scenarios"): _each(scenario),
    ("design",): design,
    ("designs", "categorical_designs", "arm_designs"): _designs,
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
_CHECK_OF = {name: check for names, check in _CHECKS.items() for name in names}
# Parameters that are simulated together: scenarios, designs and sizes.
_EXPERIMENTS = (
    ("scenarios", "designs", "sample_sizes"),
    ("scenarios", "designs", "n"),
    ("scenario", "designs", "n"),
    ("categorical_scenarios", "categorical_designs", "n"),
    ("population", "arm_designs", "patients"),
)


@contextmanager
def _blaming(*names: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"bad parameter {' or '.join(map(repr, names))}: {error}") from None


def checked_value(name: str, value: Any, default: Any) -> Any:
    """The value, as a list if its default is one, since `papermill -p` passes a list as text."""
    with _blaming(name):
        if name == "ratio":
            return list(checked_ratio(value))
        names_its_designs = name.endswith("designs") and isinstance(value, Mapping)
        if isinstance(default, list) and not names_its_designs:
            value = listed(value)
        _CHECK_OF.get(name, partial(_same_kind, default))(value)
    return value


def _same_kind(default: Any, value: Any) -> None:
    is_switch, is_number = isinstance(value, bool), isinstance(value, int | float)
    if isinstance(default, bool):
        fits = is_switch
    elif isinstance(default, int | float):
        fits = not is_switch and hasattr(value, "__float__")
    else:
        fits = not is_number
    if not fits:
        raise ValueError(f"it must be of the same kind as its default {default!r}, not {value!r}")


def check_experiments(values: Mapping[str, Any], *, skips_unusable_designs: bool) -> None:
    """Each design must be able to allocate each scenario at each size."""
    for names in _EXPERIMENTS:
        if all(name in values for name in names):
            scenarios, designs, sizes = (values[name] for name in names)
            with _blaming(*names):
                grid(scenarios, "CR" if skips_unusable_designs else designs, sizes, seed=0)
