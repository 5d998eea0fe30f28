"""Speed of a user's own measure, plain and compiled, and of the built-in loss.

The times are processor time, so other work on the computer hardly changes their ratios.
"""

import time
from dataclasses import replace

import numba
import numpy as np

import sade
from sade.simulation.blocks import BLOCK, Setting

ITERATIONS = 200  # proposals at each temperature, as in the paper


def standardised_difference(X, arms):
    """The measure of Section 3's notebook."""
    in_A = arms == 1
    if in_A.all() or not in_A.any():
        return len(arms)
    largest = 0.0
    for column in X.T:
        sd = column.std()
        if sd > 1e-9:
            difference = column[in_A].mean() - column[~in_A].mean()
            largest = max(largest, abs(difference) / sd)
    return largest


def difference_of_sums(X, arms):
    """One line of NumPy, which leaves compiling the least to gain."""
    return np.abs((2.0 * arms - 1) @ X).max()


def seconds_per_trial(label, psi, wanted, iterations=ITERATIONS):
    """Of allocating 50 patients under M5. A run with fewer iterations is scaled up."""
    design = sade.design(label, psi=psi, iterations=iterations)
    trials = replace(Setting(sade.scenario("M5"), design, 50, 0).patients(0), wanted=wanted)
    rng = np.random.default_rng(0)
    sade.design(design, iterations=1).allocate(trials, rng)  # compiles
    began = time.process_time()
    design.allocate(trials, rng)
    return (time.process_time() - began) / wanted * ITERATIONS / iterations


if __name__ == "__main__":
    print("One trial of 50 patients under M5 (target: compiled is 50 times as fast as plain)")
    for measure in (standardised_difference, difference_of_sums):
        compiled_measure = numba.njit(measure)
        for label in ("SADe*", "SADe(1)"):
            built_in = seconds_per_trial(label, "loss", BLOCK)
            compiled = seconds_per_trial(label, compiled_measure, 4)
            plain = seconds_per_trial(label, measure, 1, iterations=20)
            print(
                f"  {measure.__name__}, {label}: plain {plain:.1f} s, compiled "
                f"{1000 * compiled:.0f} ms, the loss {1000 * built_in:.2f} ms. Compiled is "
                f"{plain / compiled:.0f} times as fast as plain, and takes "
                f"{compiled / built_in:.0f} times as long as the loss",
                flush=True,
            )
