"""Bridge, ECADE, ARM and permuted blocks, each against its plain form."""

import numpy as np
import pytest
from helpers import block, loss_from_targets, uniforms

import sade
from sade import reference


def tossed(label, scenario, n=40, ratio=(1, 1), count=3):
    trials = block(sade.scenario(scenario), count, n, ratio=ratio)
    arms, chances = sade.design(label).toss(trials, np.random.default_rng(1))
    matrices = map(trials.model.matrix, trials.values)
    return zip(matrices, arms.astype(int), chances, uniforms(trials, 1), strict=True)


@pytest.mark.parametrize(
    ("settings", "denominator", "cap"),
    [
        ("", lambda m: 1 + 2 * m, 1),
        ("b=1 cap=0.9", lambda m: 1 + m, 0.9),
        ("tau=3 horizon=10", lambda m: 23, 1),
    ],
)
@pytest.mark.parametrize("scenario", ["M2", "M7"])
def test_bridge_with_two_arms_is_the_logit_formula(scenario, settings, denominator, cap):
    def rule(X, arms, new):
        F, f = reference.with_intercept(np.vstack([X, new])), reference.with_intercept(new)
        u = len(F) * f @ np.linalg.pinv(F.T @ F, rtol=1e-11) @ F[:-1].T @ (2 * arms - 1)
        return np.clip(1 / (1 + np.exp(4 * u / denominator(40 - len(F)))), 1 - cap, cap)

    for X, arms, chances, draws in tossed(f"Bridge {settings}", scenario):
        assert arms.tolist() == reference.toss(rule, X, draws, start=0).tolist()
        assert chances[-1, 1] == pytest.approx(rule(X[:-1], arms[:-1], X[-1]), abs=1e-9)


def test_bridge_with_three_arms_weights_each_by_its_loss():
    shares = np.array([0.5, 0.25, 0.25])
    for X, arms, chances, _ in tossed("Bridge", "M5", ratio=(2, 1, 1)):
        for i in range(1, 41):
            losses = np.array(
                [loss_from_targets(X[:i], [*arms[: i - 1], a], shares) for a in range(3)]
            )
            weights = shares * np.exp(-i * (losses - losses.min()) / (1 + 2 * (40 - i)))
            assert chances[i - 1] == pytest.approx(weights / weights.sum(), abs=1e-8)


@pytest.mark.parametrize("ratio", [(1, 1, 1), (2, 1, 1)])
def test_bridge_reaches_its_quotas_and_a_loss_far_under_chance(ratio):
    sizes = [np.bincount(arms) for _, arms, _, _ in tossed("Bridge", "M5", 120, ratio, 200)]
    quotas = 120 * np.divide(ratio, sum(ratio))
    assert np.mean(sizes, axis=0) == pytest.approx(quotas, abs=0.75)
    assert np.abs(sizes - quotas).max() <= 5
    run = {"replications": 128, "seed": 0, "ratio": ratio}
    ours, chance = (
        sade.simulate("M5", design, 120, **run).loss.mean() for design in ("Bridge", "CR")
    )
    assert ours < chance / 6


@pytest.mark.parametrize("ratio", [(2, 1), (2, 1, 1)])
def test_a_cap_leaves_no_arm_certain_or_impossible(ratio):
    chances = np.concatenate(
        [each for _, _, each, _ in tossed("Bridge b=0 cap=0.8", "M5", ratio=ratio)]
    )
    assert chances.max() == pytest.approx(0.8)
    assert (chances >= 0.4 * np.divide(ratio, sum(ratio)) - 1e-12).all()
    assert chances.sum(axis=1) == pytest.approx(1)


def test_ecade_takes_the_arm_of_lower_loss():
    def rule(X, arms, new):
        after = [reference.loss(np.vstack([X, new]), np.r_[arms, arm]) for arm in (0, 1)]
        return reference.biased(after[1] - after[0], 0.85)

    for X, arms, _, draws in tossed("ECADE", "M7"):
        assert arms.tolist() == reference.toss(rule, X, draws, start=0).tolist()


@pytest.mark.parametrize("scenario", ["M2", "M7"])
def test_arm_takes_the_split_of_smaller_distance(scenario):
    for X, arms, _, draws in tossed("ARM", scenario, n=41):
        plain = []
        for i in range(0, 40, 2):
            first, second = (
                reference.mahalanobis(X[: i + 2], np.array(plain + s)) for s in ([1, 0], [0, 1])
            )
            plain += [1, 0] if draws[i] < reference.biased(first - second, 0.75) else [0, 1]
        assert arms.tolist() == [*plain, draws[40] < 0.5]


@pytest.mark.parametrize(
    ("label", "ratio", "places"),
    [("Blocks", (1, 1), [2, 2]), ("Blocks size=4", (2, 1, 1), [2, 1, 1])],
)
def test_blocks_draw_without_replacement_within_each_stratum(label, ratio, places):
    for X, arms, chances, _ in tossed(label, {"binary": 2}, 90, ratio):
        urns = {}
        for row, arm, chance in zip(map(tuple, X), arms, chances, strict=True):
            if not any(urns.get(row, [])):
                urns[row] = list(places)
            assert chance == pytest.approx(np.divide(urns[row], sum(urns[row])))
            urns[row][arm] -= 1
            assert min(urns[row]) >= 0
    with pytest.raises(ValueError, match="multiple of 3"):
        sade.simulate("M1", "Blocks size=4", 9, replications=1, seed=0, ratio=(2, 1))


@pytest.mark.parametrize(
    ("design", "caution", "remedy", "new"),
    [("Bridge cap=0.9", "last patients", {"planned": 40}, 1), ("ARM", "two at a time", {}, 2)],
)
def test_a_rule_that_does_not_suit_the_waves_gets_a_warning(design, caution, remedy, new, recwarn):
    x, earlier = np.random.default_rng(0).normal(size=(12, 2)), [0, 1] * 5
    with pytest.warns(UserWarning, match=caution):
        sade.allocate(x[:11], design, arms=[*earlier, None], rng=0)
    sade.allocate(x[: 10 + new], design, arms=earlier + [None] * new, rng=0, **remedy)
    assert not recwarn
