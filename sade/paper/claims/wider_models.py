"""The loss in a model that has more terms than the main effects which a rule was given."""

import itertools

import numpy as np

from sade import reference


def loss_with_interactions(X: np.ndarray, arms: np.ndarray) -> float:
    products = [one * other for one, other in itertools.combinations(X.T, 2)]
    return float(reference.loss(np.column_stack([X, *products]), arms))


def loss_with_squares(X: np.ndarray, arms: np.ndarray) -> float:
    squares = [column**2 for column in X.T if len(np.unique(column)) > 2]
    return float(reference.loss(np.column_stack([X, *squares]), arms))


WIDER_LOSSES = {each.__name__: each for each in (loss_with_interactions, loss_with_squares)}
