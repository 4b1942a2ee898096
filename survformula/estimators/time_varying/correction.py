"""Remove the smoothing bias of the local-constant estimate.

To first order the estimate in a window is the mean of the true β over it, weighted by kernel ×
information. So if β is a parabola near t, the estimates in the windows near t are linear in its
three coefficients, through known moments. Regressing them on those moments gives the parabola's
height at t, free of the bias from slope and curvature, at the boundary too. That is a linear
map of the estimates, so their influence functions carry its extra noise exactly.
"""

from __future__ import annotations

import numpy as np

from survformula.arrays import Floats
from survformula.estimators.time_varying.windows import Windows

_RIDGE = np.diag([0.0, 1e-9, 1e-9])
# The corrected estimate keeps at least this share of the information that a window is planned for.
_KEPT = 0.5


def correction_matrix(windows: Windows, nodes: Floats, amounts: Floats, adequacy: Floats) -> Floats:
    """Grid × grid. `amounts` is the information at `nodes`; `adequacy` each window's over need."""
    grid, identity = windows.centre, np.eye(len(windows))
    if len(grid) < 3:
        return identity
    kernel = windows.weights(nodes)
    totals = kernel @ amounts
    kernel /= totals[:, None]
    offsets = nodes - grid[:, None]
    shift, square = (kernel * offsets) @ amounts, (kernel * offsets**2) @ amounts

    reach = np.maximum(windows.widths, 2.5 * np.gradient(grid))
    gap, over = grid - grid[:, None], 1 / reach[:, None]
    first, second = (gap + shift) * over, (gap * (gap + 2 * shift) + square) * over**2
    moments = np.stack([np.ones(gap.shape), first, second], axis=1)
    weights = Windows.around(grid, reach, "epanechnikov").weights(grid) * totals
    weighted = moments * (weights / weights.sum(axis=1, keepdims=True))[:, None]
    full = np.linalg.solve(weighted @ moments.transpose(0, 2, 1) + _RIDGE, weighted)[:, 0]

    change = full - identity
    noise = (change @ kernel) * np.sqrt(amounts)
    share = _affordable(kernel * np.sqrt(amounts), noise, np.maximum(adequacy / _KEPT, 1.0))
    return identity + share[:, None] * change


def _affordable(own: Floats, added: Floats, allowed: Floats) -> Floats:
    """The largest share, up to one, with |own + share × added|² ≤ allowed × |own|², by row.

    Where events are scarce the bias is small beside the noise, and the correction fades.
    """
    a, b, c = np.sum(added**2, axis=1), np.sum(added * own, axis=1), np.sum(own**2, axis=1)
    root = np.sqrt(b * b + a * c * (allowed - 1)) - b
    return np.minimum(np.divide(root, a, out=np.ones(len(a)), where=a > 0), 1.0)
