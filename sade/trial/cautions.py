"""Warnings about a design that does not suit the wave it is asked to allocate."""

from collections.abc import Iterator

from sade.designs import ARM, Bridge, CompleteRandomization, Design, PermutedBlocks, Tabu
from sade.designs.annealing import SKIPPED_SEARCH, SADe
from sade.designs.base import CoinDesign
from sade.model import Trials
from sade.trial.arms import Arms

_NEWER_TABU = '--design "Tabu chance=enough"'


def about_start(design: Design, label: object, earlier: int) -> Iterator[str]:
    """A start that the user did not type in the `label`, and that is not over yet."""
    is_typed = isinstance(label, str) and "start=" in label
    if isinstance(design, CoinDesign) and earlier < design.start and not is_typed:
        yield (
            f"this design has start={design.start}, so the first {design.start} patients get a "
            "plain coin, with no balancing. The paper's tables need that, but a trial seldom does. "
            'To balance the patients to come, add start=0 to the design, as in "PS start=0". A '
            "randomization test must have the start that drew the arms"
        )


def about_design(design: Design, arms: Arms, trial: Trials, is_planned: bool) -> Iterator[str]:
    """`trial` is the stage, with at least one new patient."""
    present, earlier = trial.values.shape[1], trial.earlier.shape[1]
    new = present - earlier
    more_are_planned = trial.planned > present

    if isinstance(design, Tabu) and design.leaves_too_little_to_chance(new, is_first=not earlier):
        yield (
            f"a wave of {new} is too small for this trial's Tabu design (chance=least). It allows "
            "so few allocations that arms can be foreseen, and a randomization test may have no "
            f"power. To go on with one that suits small waves, add {_NEWER_TABU}"
        )
    if isinstance(design, Tabu) and design.chance == "least" and more_are_planned:
        yield (
            "with --planned, this trial's Tabu design (chance=least) balances worse than without. "
            f"To go on with one that takes no harm from it, add {_NEWER_TABU}"
        )
    if isinstance(design, SADe) and design.skips_its_search(present, earlier):
        yield SKIPPED_SEARCH
    keeps_the_ratio = isinstance(design, CompleteRandomization | PermutedBlocks)
    if (earlier or more_are_planned) and not arms.are_equal and not keeps_the_ratio:
        yield (
            f"with an unequal ratio ({arms}) over several waves, this design does not give early "
            "and late patients quite the same chances. A trend in the outcome over time can then "
            "bias the estimated effect. Equal arms avoid that, and so do the designs Blocks and "
            "CR. Otherwise, adjust the analysis for the time of enrolment"
        )
    if earlier and isinstance(design, Bridge) and design.horizon is None and not is_planned:
        yield (
            "Bridge took these for the trial's last patients, which makes them easier to guess. "
            "Give --planned, or add horizon=20 to the design"
        )
    if earlier and isinstance(design, ARM) and new == 1:
        yield "ARM balances pairs, so this single patient got a fair coin. Allocate two at a time"
