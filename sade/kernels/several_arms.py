"""Simulated annealing of one trial toward any target shares.

With Z an orthonormal basis of the model, v_a = Z'(δ_a - π_a) and the loss is Σ|v_a|²/π̄_a. Moving
patient i from arm a to arm b takes z_i from v_a and adds it to v_b.
"""

import math

import numpy as np

from sade.kernels import compiled
from sade.kernels.bits import below, next_bits, u64, uniform
from sade.kernels.coins import draw_arm


@compiled
def _imbalance(v: np.ndarray, quotas: np.ndarray, n: int, is_mahalanobis: bool) -> float:
    total = 0.0
    for arm in range(len(v)):
        apart = 0.0  # the basis starts with the intercept, so the rest of it is centred
        for d in range(1, v.shape[1]):
            apart += v[arm, d] * v[arm, d]
        if is_mahalanobis:
            size = quotas[arm] + v[arm, 0] * math.sqrt(n)
            total += (n - 1) * apart / size if size > 0.5 else 1e30
        else:
            total += (apart + v[arm, 0] * v[arm, 0]) * n / quotas[arm]
    return total


@compiled
def anneal_arms(
    z: np.ndarray,
    shares: np.ndarray,
    earlier: np.ndarray,
    schedule: tuple[np.ndarray, np.ndarray, int],
    is_mahalanobis: bool,
    state: np.uint64,
) -> np.ndarray:
    """The best arms visited by the patients after `earlier`. `z` and `shares` have a row each."""
    temperatures, flips, iterations = schedule
    n, rank = z.shape
    arm_count = shares.shape[1]
    first = len(earlier)
    arms = np.empty(n, np.int8)
    v = np.zeros((arm_count, rank))
    quotas = np.zeros(arm_count)
    for i in range(n):
        state, bits = next_bits(state)
        arms[i] = earlier[i] if i < first else draw_arm(shares[i], uniform(bits))
        for arm in range(arm_count):
            quotas[arm] += shares[i, arm]
            for d in range(rank):
                v[arm, d] += ((arms[i] == arm) - shares[i, arm]) * z[i, d]

    current = lowest = _imbalance(v, quotas, n, is_mahalanobis)
    best = arms.copy()
    patients = np.arange(first, n)
    moved_to = np.empty(n - first, np.int8)
    candidate = v.copy()
    for stage in range(len(temperatures)):
        for _ in range(iterations):
            for arm in range(arm_count):
                for d in range(rank):
                    candidate[arm, d] = v[arm, d]
            for j in range(flips[stage]):  # a partial shuffle puts distinct patients first
                state, bits = next_bits(state)
                other = u64(j) + below(bits, len(patients) - j)
                patients[j], patients[other] = patients[other], patients[j]
                patient = patients[j]
                source = arms[patient]
                target = np.int64(below(bits << u64(32), arm_count - 1))
                if target >= source:  # skip the patient's own arm
                    target += 1
                moved_to[j] = target
                for d in range(rank):
                    candidate[source, d] -= z[patient, d]
                    candidate[target, d] += z[patient, d]
            proposed = _imbalance(candidate, quotas, n, is_mahalanobis)
            rise = (proposed - current) / temperatures[stage]
            state, bits = next_bits(state)
            is_hopeless = rise > 40  # its chance is under 1e-17, so spare the exponential
            if is_hopeless or (rise > 0 and uniform(bits) >= math.exp(-rise)):
                continue
            current = proposed
            for arm in range(arm_count):
                for d in range(rank):
                    v[arm, d] = candidate[arm, d]
            for j in range(flips[stage]):
                arms[patients[j]] = moved_to[j]
            if current < lowest - 1e-10:  # a tie must not hinge on rounding
                lowest = current
                for i in range(first, n):
                    best[i] = arms[i]
    return best[first:]
