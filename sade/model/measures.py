"""The two measures of covariate imbalance."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sade import checks
from sade.kernels.lanes import dot
from sade.model.encoding import encode
from sade.tabular import cells
from sade.tabular.covariates import TableLike

Ratio: TypeAlias = Mapping[Any, float] | Sequence[float]


def loss(
    covariates: TableLike,
    arms: ArrayLike | Sequence[Any],
    *,
    ratio: Ratio | None = None,
) -> float:
    """Atkinson's loss: how many patients' worth of information the imbalance costs.

    For two arms it is s'Hs, with s = ±1 and H the projection onto an intercept and the covariates.
    In general it is Σ ‖H(δ_a - π_a)‖²/π_a over arms with indicators δ_a and target shares π_a.

    Parameters
    ----------
    covariates : array or DataFrame
        One row per patient, with no missing value. The columns mean what they mean to `allocate`
        and `balance`: numbers are quantities, even if they are written as text, and other text is
        categorical, whatever its letter case and spaces. Give a column of codes the dtype
        "category". Doubtful text, such as "NA" or "10 mg", is taken as a level with a warning.
    arms : sequence
        Each patient's arm, under any labels.
    ratio : mapping from label to weight, or sequence, optional
        The target, such as {"A": 2, "B": 1}. For arms that are numbered from 0, as by `allocate`,
        or that are ordered categories, (2, 1) will do. By default the arms that occur, and at
        least two, have equal shares.

    Returns
    -------
    float
        The loss, which is 0 for perfect balance. With two arms, complete randomization averages
        the number of independent columns in the model, the intercept included.

    Examples
    --------
    >>> round(loss([[1.0], [2.0], [3.0], [4.0]], ["A", "A", "B", "B"]), 6)
    3.2
    """
    return _measure(covariates, arms, ratio)[0]


def mahalanobis(covariates: TableLike, arms: ArrayLike | Sequence[Any]) -> float:
    """The Mahalanobis distance between the arms' covariate means.

    It is Σ n_a (x̄_a - x̄)'S⁺(x̄_a - x̄), where arm a has n_a patients with means x̄_a, and x̄ and S
    are the means and the covariance matrix of all patients. For two arms this is the paper's M.

    Parameters
    ----------
    covariates : array or DataFrame
        One row per patient, read as by `loss`.
    arms : sequence
        Each patient's arm, under any labels.

    Returns
    -------
    float
        The distance, which is 0 if the arms have equal means, and NaN if only one arm occurs.

    Examples
    --------
    >>> round(mahalanobis([[1.0], [2.0], [3.0], [4.0]], [0, 0, 1, 1]), 6)
    2.4
    """
    return _measure(covariates, arms, None)[1]


def imbalance(basis: np.ndarray, arms: np.ndarray, weights: ArrayLike) -> tuple[float, float]:
    """Loss and M, from an orthonormal basis (rank, patients) and arms numbered from 0.

    `weights` is the ratio, or one row of target shares for each patient.
    """
    n = len(arms)
    shares = np.divide(weights, np.sum(weights, axis=-1, keepdims=True))
    total_loss = distance = 0.0
    for arm in range(shares.shape[-1]):
        members = 1.0 * (arms == arm)
        excess = members - shares[..., arm]
        total_loss += (
            sum(dot(direction, excess) ** 2 for direction in basis) / shares[..., arm].mean()
        )
        # The basis starts with the intercept, so the rest of it is centred.
        apart = sum(dot(direction, members) ** 2 for direction in basis[1:])
        distance += (n - 1) * apart / members.sum() if members.any() else np.nan
    return float(total_loss), float(distance)


def _measure(
    covariates: TableLike, arms: ArrayLike | Sequence[Any], ratio: Ratio | None
) -> tuple[float, float]:
    values, model = encode(covariates)
    labels = aligned(arms, covariates, len(values), "arms")
    codes, found = pd.factorize(labels)
    if (codes < 0).any():
        raise ValueError(f"no arm for rows {checks.some(labels.index[codes < 0])}")
    if ratio is None:  # as in a roster, "A" and "a " are one arm
        numbers, distinct = pd.factorize(found.astype(object).map(cells.key))
        return imbalance(model.basis(values), numbers[codes], [1.0] * max(len(distinct), 2))
    parts = _parts_by_arm(ratio, found)
    weights = [checks.number("a ratio", part, 0, np.inf, ends=False) for part in parts.values()]
    numbers = np.array([_arm_number(label, list(parts)) for label in found])
    return imbalance(model.basis(values), numbers[codes], weights)


def _parts_by_arm(ratio: Any, found: Any) -> dict[Any, float]:
    """A ratio without labels serves where it cannot be matched to the arms in the wrong order."""
    if isinstance(ratio, Mapping | pd.Series):
        return dict(ratio)
    parts = list(ratio) if np.ndim(ratio) == 1 else []
    order = found.categories if getattr(found, "ordered", False) else range(len(parts))
    if len(order) == len(parts) and set(found) <= set(order):
        return dict(zip(order, parts, strict=True))
    if len(found) == len(parts) and len(set(parts)) == 1:
        return dict.fromkeys(found, parts[0])
    example = {label: 1 if k else 2 for k, label in enumerate(sorted(found.tolist(), key=str))}
    raise ValueError(f"the ratio {ratio!r} must name each arm's part, as in ratio={example}")


def _arm_number(label: Any, named: list[Any]) -> int:
    """The arm of this very label, or else of the first that is another spelling of it."""
    if label in named:
        return named.index(label)
    if cells.key(label) not in (keys := [cells.key(name) for name in named]):
        raise checks.unknown("arm", label, named)
    return keys.index(cells.key(label))


def aligned(column: Any, covariates: Any, n: int, name: str) -> pd.Series:
    """One entry per patient, by position. An index in another order is a mistake worth stopping."""
    if np.shape(column) != (n,):
        raise ValueError(f"{name} must have one entry for each of the {n} patients")
    are_labelled = all(isinstance(each, pd.DataFrame | pd.Series) for each in (column, covariates))
    if are_labelled and _disagree(column.index, covariates.index):
        raise ValueError(
            f"{name} and the other data list their patients in different orders. Put them in "
            f"one order, or pass {name}.to_numpy() if the rows belong together as they stand"
        )
    return pd.Series(column)


def _disagree(index: pd.Index, table_index: pd.Index) -> bool:
    """Whether a label stands in different rows, however it is written.

    A plain 0, 1, 2 may be mere positions, so against it only a shuffle counts.
    """
    if index.equals(table_index):
        return False
    given, known = (pd.Index([*map(cells.id_key, each)]) for each in (index, table_index))
    is_shared, plain = given.isin(known), pd.RangeIndex(len(index))
    if index.equals(plain) and not is_shared.all():
        return False
    if table_index.equals(plain):
        return not given[is_shared].astype(int).is_monotonic_increasing
    return bool((given != known)[is_shared].any())
