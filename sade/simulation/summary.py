"""Means and standard deviations over replications, each with its Monte Carlo error."""

import numpy as np

MEASURES = ("loss", "mahalanobis", "estimate", "rejected")


def power_sums(results: np.ndarray) -> np.ndarray:
    """Σx⁰ to Σx⁴ of each measure over the replications that have it: (measures, 5)."""
    present, x = ~np.isnan(results), np.nan_to_num(results)
    powers = (present, x, x * x, x * x * x, (x * x) * (x * x))
    return np.array([power.sum(axis=0) for power in powers], float).T


def statistics(sums: np.ndarray) -> list[tuple[str, float, float, int]]:
    """(statistic, value, Monte Carlo error, replications) from `power_sums`."""
    rows = []
    with np.errstate(invalid="ignore", divide="ignore"):
        for measure, (count, *totals) in zip(MEASURES, sums, strict=True):
            mean, second, third, fourth = np.array(totals) / count
            variance = np.maximum(second - mean * mean, 0)
            if measure == "rejected":
                rows.append(("power", mean, np.sqrt(variance / count), int(count)))
                continue
            sd = np.sqrt(variance * count / (count - 1))
            # The losses are skewed, so the error of s uses the fourth moment, not normal theory.
            central = fourth - 4 * mean * third + 6 * mean * mean * second - 3 * mean**4
            spread = np.maximum(central - variance * variance * (count - 3) / (count - 1), 0)
            sd_error = np.sqrt(spread / count) / (2 * sd) if sd else 0.0
            rows.append((f"{measure}_mean", mean, sd / np.sqrt(count), int(count)))
            rows.append((f"{measure}_sd", sd, sd_error, int(count)))
    return rows
