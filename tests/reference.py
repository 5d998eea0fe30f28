"""The paper's formulas and rules written out directly, sharing no code with the library."""

import itertools

import numpy as np

from sade.model import Trials


def loss(x, arms):
    f, n = np.c_[np.ones(len(x)), x], len(x)
    b = f.T @ (2 * np.asarray(arms) - 1)
    return b @ np.linalg.pinv(f.T @ f / n, hermitian=True, rcond=1e-11) @ b / n


def mahalanobis(x, arms):
    arms = np.asarray(arms)
    gap, share = x[arms == 1].mean(axis=0) - x[arms == 0].mean(axis=0), arms.mean()
    inverse = np.linalg.pinv(np.atleast_2d(np.cov(x.T)), hermitian=True, rcond=1e-11)
    return len(x) * share * (1 - share) * gap @ inverse @ gap


def all_allocations(n):
    return np.array(list(itertools.product([0, 1], repeat=n)))


def with_products(x, order):
    sets = [c for k in range(1, order + 1) for c in itertools.combinations(range(x.shape[1]), k)]
    return np.column_stack([x[:, list(c)].prod(axis=1) for c in sets])


def atkinson(past, arms, new):
    f = np.c_[np.ones(len(past)), past]
    u = np.r_[1, new] @ np.linalg.pinv(f, rcond=1e-10) @ (2 * arms - 1)
    return (1 - u) ** 2 / ((1 - u) ** 2 + (1 + u) ** 2)


def biased(score, p):
    return 0.5 if abs(score) < 1e-9 else p if score < 0 else 1 - p


def squared_imbalance(weights, p):
    """Hu and Hu's rule as they state it: compare the weighted squares under either arm."""

    def rule(past, arms, new):
        s, same = 2 * arms - 1, past == new
        gaps = np.r_[s.sum(), s[same.all(axis=1)].sum(), s @ same]
        w = np.r_[weights[:2], [weights[2]] * len(new)]
        return biased(w @ (gaps + 1) ** 2 - w @ (gaps - 1) ** 2, p)

    return rule


def in_stratum(chance_of_larger):
    def rule(past, arms, new):
        gap = (2 * arms - 1)[(past == new).all(axis=1)].sum()
        chance = chance_of_larger(abs(gap)) if gap else 0.5
        return chance if gap > 0 else 1 - chance

    return rule


def kernel_density(binary):
    def rule(past, arms, new):
        score = ((2 * arms - 1) @ (past == new)[:, :binary]).sum()
        sd = np.vstack([past, new]).std(axis=0, ddof=1) if len(past) else 1
        for arm in set(arms):
            h = (arms == arm).sum() ** -0.2
            distance = ((past[arms == arm] - new) / np.where(sd, sd, 1))[:, binary:] / h
            score += (2 * arm - 1) * np.exp(-(distance**2) / 2).sum() / np.sqrt(2 * np.pi) / h
        return biased(score, 0.8)

    return rule


def block(scenario, trials, n, seed=0, *, same_patients=False):
    values = scenario.draw(1 if same_patients else trials, n, np.random.default_rng(seed))
    values = values.repeat(trials if same_patients else 1, axis=0)
    return Trials(values, scenario.model, np.zeros((trials, 0), np.int8), n)


def z_score(a, b):
    return (np.mean(a) - np.mean(b)) / np.sqrt(np.var(a) / len(a) + np.var(b) / len(b))
