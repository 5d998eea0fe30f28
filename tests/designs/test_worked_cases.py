"""Each rule's probabilities and refusals, on cases small enough to work out on paper."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import block
from scipy import stats

import sade
from sade import reference
from sade.designs import design_from_repr
from sade.designs.forecast import with_forecast
from sade.model import Model, Trials


def next_chances(label, rows, earlier, levels, ratio=(1, 1)):
    """Each arm's chance for the first of `rows` that has no earlier arm."""
    model = Model(tuple("abc"[: len(levels)]), levels)
    values = np.array(rows, float).reshape(1, len(rows), len(levels))
    trials = Trials(values, model, np.array([earlier], np.int8), len(rows), ratio)
    return sade.design(label).toss(trials, np.random.default_rng(0))[1][0, len(earlier)]


def chance_in_stratum(label, excess):
    """P(arm 1) where it leads by `excess`. In another stratum, it is 40 behind."""
    earlier = [0] * 40 + [int(excess > 0)] * abs(excess)
    return next_chances(label, [0] * 40 + [1] * (abs(excess) + 1), earlier, (2,))[1]


@pytest.mark.parametrize(
    ("label", "chances"),
    [
        ("BSD", [0.5, 0.5, 0.5, 0, 0.5, 0.5]),
        ("BSD barrier=beyond", [0.5, 0.5, 0.5, 0, 0, 0]),
        ("BSD tolerance=1", [0.5, 0, 0.5, 0.5, 0.5, 0.5]),
        ("BSD barrier=beyond tolerance=4", [0.5, 0.5, 0.5, 0.5, 0, 0]),
        ("CA-BCD", [1 / 2, 1 / 2, 1 / 5, 1 / 10, 1 / 17, 1 / 26]),
        ("CA-BCD exponent=1", [1 / 2, 1 / 2, 1 / 3, 1 / 4, 1 / 5, 1 / 6]),
        ("PS", [0.5, *[0.25] * 5]),
        ("HH", [0.5, *[0.15] * 5]),
        ("KER", [0.5, *[0.2] * 5]),
        ("Coin", [0.5, *[1 / 3] * 5]),
        ("ECADE", [0.5, *[0.15] * 5]),
    ],
)
def test_the_chance_of_the_arm_that_leads_by_0_to_5(label, chances):
    assert [chance_in_stratum(label, gap) for gap in range(6)] == pytest.approx(chances)
    assert [1 - chance_in_stratum(label, -gap) for gap in range(6)] == pytest.approx(chances)


@pytest.mark.parametrize("barrier", ["beyond", "exact"])
def test_the_big_stick_reaches_its_barrier_and_never_crosses_it(barrier):
    design = sade.design("BSD", barrier=barrier, start=0)
    arms = design.allocate(block(sade.Scenario(), 50, 60), np.random.default_rng(0))
    walks = (2 * arms - 1).cumsum(axis=1)
    assert (walks.min(), walks.max()) == (-3, 3)


@pytest.mark.parametrize(
    ("weights", "chance"),
    [
        ([1, 0, 0], 0.1),
        ([0, 1, 0], 0.9),
        ([0, 0, 1], 0.1),
        ([1, 3, 0], 0.5),
        ([0, 2, 1], 0.5),
        ([1, 4, 1], 0.1),
        ([1, 6, 1], 0.9),
    ],
)
def test_hu_and_hu_weigh_three_imbalances(weights, chance):
    # Arm 1 leads by 3 overall, by -1 in the new patient's stratum, and by 1 in each margin.
    rows = [(1, 1), (1, 0), (1, 0), (0, 1), (0, 1), (1, 1)]
    found = next_chances(f"HH start=0 p=0.9 weights={weights}", rows, [0, 1, 1, 1, 1], (2, 2))
    assert found[1] == pytest.approx(chance)


@pytest.mark.parametrize(
    "label", ["PS", "HH", "BSD", "CA-BCD", "DA-BCD", "KER", "Coin", "ARM", "Blocks", "Bridge"]
)
def test_a_rule_takes_over_exactly_after_its_start(label):
    fair, biased = (
        next_chances(f"{label} start={start}", [0] * 5, [1] * 3, (2,))[1] for start in (4, 3)
    )
    assert fair == 0.5
    if label != "ARM":  # its pair is two of a kind, so both splits tie
        assert biased < 0.4


def test_arm_pairs_the_patients_after_its_start():
    design = sade.design("ARM start=3")
    assert [design.groups(n) for n in (2, 7, 8)] == [[1, 2], [1, 2, 3, 5, 7], [1, 2, 3, 5, 7, 8]]
    # Arm 1 has the larger values, so it should get the smaller of the pair.
    assert next_chances("ARM", [0, 9, 1, 8], [0, 1], (0,))[1] == 0.75
    assert next_chances("ARM", [0, 9, 8, 1], [0, 1], (0,))[1] == 0.25


def test_kernel_density_counts_equal_levels_or_equal_dummies():
    # Arm 1 has two patients of level 0, and arm 0 has one of level 2, like the new patient.
    # Of the two dummies, each of the former shares one with the newcomer and the latter both.
    case = ([0, 0, 2, 2], [1, 1, 0], (3,))
    assert next_chances("KER start=0 factors=levels", *case)[1] == pytest.approx(0.8)
    assert next_chances("KER start=0 factors=dummies", *case)[1] == 0.5


@pytest.mark.parametrize(
    ("label", "earlier", "places"),
    [
        ("Blocks", [0, 1], [3, 1]),
        ("Blocks size=9", [0, 1], [5, 2]),
        ("Blocks size=3", [0, 0, 1, 0], [1, 1]),
        ("Blocks", [1, 1, 1], [4, 0]),  # earlier arms may have overfilled the block
        ("Blocks start=4", [1, 1, 1], [2, 1]),
    ],
)
def test_blocks_in_the_ratio_two_to_one(label, earlier, places):
    found = next_chances(label, [0] * (len(earlier) + 1), earlier, (2,), ratio=(2, 1))
    assert found == pytest.approx(np.divide(places, sum(places)))


@pytest.mark.parametrize(
    ("ratio", "least"), [((1, 1), 1 / 10), ((1, 1, 1), 1 / 15), ((2, 1, 1), 1 / 20)]
)
def test_the_least_chance_under_a_cap_is_as_documented(ratio, least):
    chances = next_chances("Bridge cap=0.9", [0] * 31, [1] * 30, (2,), ratio)
    assert chances[1] == pytest.approx(least)


def test_complete_randomization_follows_the_ratio_or_each_patients_targets():
    trials, rng = block(sade.Scenario(), 3000, 2, ratio=(3, 2, 1)), np.random.default_rng(0)
    counts = np.bincount(sade.design("CR").allocate(trials, rng).ravel())
    assert stats.chisquare(counts, [3000, 2000, 1000]).pvalue > 0.001
    targets = np.tile([[0.0, 0, 1], [0, 1, 0]], (3000, 1, 1))
    assert (sade.design("CR").allocate(replace(trials, targets=targets), rng) == [2, 1]).all()


@pytest.mark.parametrize(
    ("label", "ends"),
    [
        ("SADe*", [9]),
        ("SADe(4)", [4, 8, 9]),
        ("SADe(4) start=3", [3, 7, 9]),
        ("SADe(4) start=3 start_rule=coin", [1, 2, 3, 7, 9]),
        ("SADe(m) group_size=[1, 3]", [1, 4, 7, 9]),
        ("SADe(1)", [9]),
        ("RR(4)", [4, 8, 9]),
    ],
)
def test_where_the_groups_end(label, ends):
    assert sade.design(label).groups(9) == ends


@pytest.mark.parametrize(
    ("settings", "annealed"),
    [
        ("", [3, 9, 7]),
        ("horizon=6", [3, 8, 7]),
        ("horizon=0", [3, 2, 2]),
        ("forecast=off", [3, 2, 2]),
        ("start_rule=coin", [9, 7]),
    ],
)
def test_how_many_patients_each_step_anneals(settings, annealed):
    sizes = []

    def psi(X, arms):
        sizes.append(len(arms))
        return 0.0

    label = f"SADe(1) group_size=2 start=3 temperatures=1 iterations=1 {settings}"
    trials = replace(block(sade.Scenario(normal=1), 1, 7), planned=12)
    sade.design(label, psi=psi).allocate(trials, np.random.default_rng(0))
    earlier = [0, 3, 5][-len(annealed) :]
    assert (sizes[::2] - np.array(earlier)).tolist() == annealed  # ψ is called twice in a step


def test_a_starting_block_is_the_least_multiple_of_the_ratio_that_holds_the_start():
    trials = block(sade.Scenario(), 300, 5, ratio=(2, 1))
    arms = sade.design("SADe(1) start=5 start_rule=block").allocate(
        trials, np.random.default_rng(0)
    )
    assert set(arms.sum(axis=1)) == {1, 2}  # five of a block of four and two


def test_the_guard_draws_from_the_nominal_shares_of_several_arms():
    trials = block(sade.Scenario(), 2000, 4, ratio=(2, 1, 1))
    trials = replace(trials, earlier=np.tile(np.int8([0, 0, 1]), (2000, 1)))
    design = sade.design("SADe(1) follow=0.8 temperatures=5 iterations=5")
    counts = np.bincount(design.allocate(trials, np.random.default_rng(0))[:, -1])
    assert stats.chisquare(counts, [400, 200, 1400]).pvalue > 0.001


def test_the_forecast_has_the_references_bandwidth():
    x, continuous = np.tile([[-1.0], [1.0]], (16, 1)), np.array([True])
    rng = np.random.default_rng(0)
    ours = with_forecast(x[None], slice(32, 32), continuous, 20_000, rng)[0, :, 0]
    plain = reference.forecast(x, 20_000, continuous, rng)[:, 0]
    assert stats.ks_2samp(ours, plain).pvalue > 0.001
    # The bandwidth is 32^(-1/5) = 1/2, so the fourth moment is (1 + 6/4 + 3/16)/(5/4)².
    assert np.mean(ours**4) == pytest.approx(1.72, rel=0.03)


def test_rerandomization_keeps_the_best_when_no_draw_is_good_enough():
    trials = block(sade.Scenario(normal=2), 20, 6)
    arms = sade.design("RR* acceptance=1e-12").allocate(trials, np.random.default_rng(0))
    options = (np.arange(1, 63)[:, None] >> np.arange(6)) % 2
    least = [reference.mahalanobis(x, options).min() for x in trials.values]
    assert reference.mahalanobis(trials.values, arms) == pytest.approx(least, abs=1e-5)


def test_a_later_groups_threshold_allows_for_the_imbalance_before_it():
    trials = block(sade.Scenario(normal=2), 600, 300, same_patients=True)
    x, earlier = trials.values[0], np.arange(200) % 2
    trials = replace(trials, earlier=np.tile(earlier.astype(np.int8), (600, 1)))
    design = sade.design("RR(m) group_size=[200, 100] split=[1, 4]")
    distances = reference.mahalanobis(x, design.allocate(trials, np.random.default_rng(0)))
    threshold = stats.ncx2.ppf(1 / 4, 2, 2 * reference.mahalanobis(x[:200], earlier)) / 3
    assert distances.max() == pytest.approx(threshold, rel=0.02)


def test_how_the_draws_are_split_among_groups():
    def draws(settings, sizes=(50, 50)):
        return sade.design(f"RR(50) {settings}").expected_draws(np.array(sizes), 2).tolist()

    assert draws("split=equal") == [1000, 1000]
    assert draws("draws=20") == [10, 10]
    assert draws("draws=1") == [1, 1]
    assert draws("split=[3, 7]") == [3, 7]
    # With two covariates and equal groups, the first gets the square root of half the second's.
    assert draws("draws=820") == pytest.approx([20, 800])
    with pytest.raises(ValueError, match="2 entries for 3 groups"):
        draws("split=[3, 7]", (5, 5, 5))


def test_degrees_of_freedom_count_every_level_of_a_larger_factor():
    model = Model(("a", "b", "c"), (2, 3, 0))
    counts = [sade.design(label).degrees_of_freedom(model, 4) for label in ("RR(50)", "RR(m)")]
    assert counts == [3, 5]


def test_the_labels_have_the_papers_parameters():
    def of(label, *names):
        return tuple(getattr(sade.design(label), name) for name in names)

    cooling = ("T0", "r", "temperatures", "iterations")
    assert of("SADe*", *cooling) == (300, 0.9, 200, 200)
    assert {of(f"SADe({m})", *cooling) for m in (1, 50, "m")} == {(50, 0.9, 100, 200)}
    assert of("RR*", "acceptance") + of("RR(50)", "draws") == (0.001, 2000)
    assert sum(*of("SADe(m)", "group_size")) == sum(*of("RR(m)", "group_size")) == 548


@pytest.mark.parametrize(
    ("label", "name", "value"),
    [
        ("SADe* flips=3", "neighbourhood", "shrinking"),
        ("SADe* flips=3 neighbourhood=linear", "widest", 48),
        ("SADe(1) flips=20", "widest", None),
        ("SADe(1) neighbourhood=shrinking widest=9", "widest", 9),
        ("SADe(1) neighbourhood=shrinking widest=10", "widest", None),
        ("SADe(1) widest=None", "widest", None),
        ("SADe(50) horizon=0", "forecast", "estimated"),
        ("SADe(50) horizon=none", "forecast", "off"),
        ("RR(7)", "group_size", 7),
    ],
)
def test_what_a_label_implies(label, name, value):
    assert getattr(sade.design(label), name) == value


def test_a_keyword_wins_over_the_label():
    assert sade.design("PS p=0.6", p=0.7).p == 0.7


@pytest.mark.parametrize(
    ("label", "name", "accepted", "refused"),
    [
        *[(label, "p", [0.5, 1], [0.49, 1.01]) for label in ("PS", "HH", "KER", "Coin", "ARM")],
        *[(label, "start", [0], [-1, 0.5]) for label in ("PS", "KER", "Bridge", "SADe*")],
        ("BSD", "tolerance", [1], [0, 2.5]),
        ("BSD", "barrier", ["exact"], ["soft"]),
        ("CA-BCD", "exponent", [0, 50], [-0.1, 51]),
        ("HH", "weights", [[0, 0, 1]], [[0, 0, 0], [1, -1, 1]]),
        ("KER", "smoothing", [0, 1], [-0.1, 1.1]),
        ("KER", "factors", ["levels"], ["strata"]),
        ("Blocks", "size", [2], [1]),
        ("Bridge", "tau", [0.1], [0]),
        ("Bridge", "b", [0], [-0.1]),
        ("Bridge", "cap", [0.5, 1], [0.49, 1.01]),
        ("Bridge", "horizon", [0], [-1]),
        ("Tabu", "effort", [999], [0, 1000]),
        ("RR*", "acceptance", [0.999], [0, 1]),
        ("RR(50)", "draws", [1], [0]),
        ("RR(50)", "split", [[1]], [[0.5], "best"]),
        ("RR(50)", "freedom", [1], [0, "rows"]),
        ("RR(50)", "group_size", [1], [0, [3, 0], []]),
        ("SADe*", "T0", [0.1], [0]),
        ("SADe*", "r", [0.01, 1], [0.009, 1.01]),
        ("SADe*", "follow", [0.5, 1], [0.49, 1.01]),
        ("SADe*", "horizon", [0], [-1]),
        *[("SADe*", name, [1], [0]) for name in ("temperatures", "iterations", "flips", "widest")],
        *[("SADe*", name, [], ["other"]) for name in ("neighbourhood", "cooling", "start_rule")],
        *[("SADe*", name, [], ["other"]) for name in ("forecast", "psi")],
        ("SADe* neighbourhood=fixed", "widest", [10], [9]),
    ],
)
def test_the_range_of_each_parameter(label, name, accepted, refused):
    for value in accepted:
        sade.design(label, **{name: value})
    for value in refused:
        with pytest.raises(ValueError, match=name.removesuffix("s")):
            sade.design(label, **{name: value})


@pytest.mark.parametrize(
    ("label", "most", "message"),
    [("KER", 20_000, "n²"), ("SADe(50)", 20_000, "n²"), ("SADe*", 1_500_000, "× columns")],
)
def test_the_largest_trial_that_a_rule_takes(label, most, message):
    design, model = sade.design(label), Model(("a",), (0,))
    design.check(model, most)
    with pytest.raises(ValueError, match=message):
        design.check(model, most + 1)


def test_which_rules_take_another_ratio():
    model = Model(("a",), (2,))
    for label in ("SADe*", "Bridge", "Bridge cap=0.75", "Blocks", "Tabu", "CR"):
        sade.design(label).check(model, 10, (3, 1))
    for label in ("PS", "HH", "BSD", "CA-BCD", "DA-BCD", "KER", "RR*", "RR(5)", "ARM", "ECADE"):
        with pytest.raises(ValueError, match="1:1 only"):
            sade.design(label).check(model, 10, (3, 1))
    with pytest.raises(ValueError, match="under the largest arm's share"):
        sade.design("Bridge cap=0.74").check(model, 10, (3, 1))


@pytest.mark.parametrize("text", ["Later(p=1)", "Tabu(later=1)", "Tabu(", "7"])
def test_a_design_from_a_later_version_is_refused(text):
    with pytest.raises(ValueError, match="does not know the design"):
        design_from_repr(text)
