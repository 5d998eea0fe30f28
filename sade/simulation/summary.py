"""Means and standard deviations over replications, each with its Monte Carlo error."""

import numpy as np

MEASURES = ("loss", "mahalanobis", "estimate", "rejected")
Statistic = tuple[str, float, float, int]  # name, value, Monte Carlo error, replications


def power_sums(results: np.ndarray) -> np.ndarray:
    """Σx⁰ to Σx⁴ of each measure over the replications that have it: (measures, 5)."""
    present, x = ~np.isnan(results), np.nan_to_num(results)
    powers = (present, x, x * x, x * x * x, (x * x) * (x * x))
    return np.array([power.sum(axis=0) for power in powers], float).T


def statistics(
    sums: np.ndarray, measures: tuple[str, ...] = MEASURES, centres: np.ndarray | None = None
) -> list[Statistic]:
    """From `power_sums` of these measures, from which the `centres` had been subtracted."""
    rows = []
    for m, measure in enumerate(measures):
        rows += mean_and_sd(measure, sums[m], 0 if centres is None else centres[m])
    return rows


@np.errstate(invalid="ignore", divide="ignore")
def mean_and_sd(measure: str, sums: np.ndarray, centre: float = 0) -> list[Statistic]:
    """Of one measure. Rejections have only their mean, the power."""
    count = sums[0]
    mean, second, third, fourth = sums[1:] / count
    variance = np.maximum(second - mean * mean, 0)
    if measure == "rejected":
        return [("power", mean, np.sqrt(variance / count), int(count))]
    sd = np.sqrt(variance * count / (count - 1))
    # The losses are skewed, so the error of s uses the fourth moment, not normal theory.
    central = fourth - 4 * mean * third + 6 * mean * mean * second - 3 * mean**4
    spread = np.maximum(central - variance * variance * (count - 3) / (count - 1), 0)
    sd_error = np.sqrt(spread / count) / (2 * sd) if sd else 0.0
    return [
        (f"{measure}_mean", centre + mean, sd / np.sqrt(count), int(count)),
        (f"{measure}_sd", sd, sd_error, int(count)),
    ]
