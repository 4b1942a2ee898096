"""The lasso's penalties, and a check of any package's path in plain NumPy.

The table has standardised columns and untied times. A path has a row for each penalty.
"""

from __future__ import annotations

import numpy as np
import pandas as pd


def _likelihood(table: pd.DataFrame, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log partial likelihood per row, and its gradient, at each row of `path`."""
    ordered = table.sort_values("time")
    x, failed = ordered.drop(columns=["time", "status"]).to_numpy(), ordered["status"].to_numpy()
    predictor = path @ x.T
    risk = np.exp(predictor)
    at_risk = np.cumsum(risk[:, ::-1], axis=1)[:, ::-1]
    residuals = failed - risk * np.cumsum(failed / at_risk, axis=1)
    return (predictor - np.log(at_risk)) @ failed / len(x), residuals @ x / len(x)


def penalties(table: pd.DataFrame) -> np.ndarray:
    """glmnet's default: 100, down from the least that zeroes every coefficient."""
    p = table.shape[1] - 2
    largest = np.abs(_likelihood(table, np.zeros((1, p)))[1]).max()
    return largest * np.geomspace(1, 1e-4 if len(table) > p else 1e-2, 100)


def assess(table: pd.DataFrame, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the path: the objective, and the worst breach of optimality, per unit of penalty."""
    alphas = penalties(table)[: len(path), None]
    loglik, score = _likelihood(table, path)
    breach = np.where(path == 0, np.abs(score) - alphas, np.abs(score - alphas * np.sign(path)))
    return (alphas * np.abs(path)).sum(axis=1) - loglik, (breach / alphas).max(axis=1).clip(0)
