"""One step of Svanberg's method of moving asymptotes: the convex approximation, and its dual.

Each function is replaced by Σⱼ pⱼ/(Uⱼ − xⱼ) + qⱼ/(xⱼ − Lⱼ) + r, matching its value and gradient. A
constraint may be exceeded by y at the cost c·y + y²/2, so the step exists even far from feasibility.
"""

import numpy as np

_ELASTIC_COST = 1000.0


def mma_step(
    x: np.ndarray,
    constraints: np.ndarray,
    gradients: np.ndarray,
    spread: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    multipliers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The approximation's minimum between ``lower`` and ``upper``, and its multipliers.

    ``constraints`` ≤ 0 is feasible. ``gradients`` has the objective's first. The asymptotes lie at
    x ± ``spread``, and ``multipliers`` start the search.
    """
    lower, upper = np.maximum(lower, x - 0.9 * spread), np.minimum(upper, x + 0.9 * spread)
    convexity = 0.001 * np.abs(gradients) + 1e-5 / len(x)
    p, q = (spread**2 * (np.maximum(sign * gradients, 0) + convexity) for sign in (1, -1))
    offsets = np.r_[0.0, constraints] - (p + q) @ (1 / spread)

    def dual(weights: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        full = np.r_[1.0, weights]
        root_p, root_q = np.sqrt(full @ p), np.sqrt(full @ q)
        point = np.clip(x + spread * (root_q - root_p) / (root_p + root_q), lower, upper)
        values = p @ (1 / (x + spread - point)) + q @ (1 / (point - x + spread)) + offsets
        excess = np.maximum(weights - _ELASTIC_COST, 0)
        return full @ values - excess @ excess / 2, values[1:] - excess, point, root_p**2, root_q**2

    # The dual is concave with a curvature that jumps as variables meet their limits, so Newton's
    # method is damped in Levenberg's way.
    damping = 1e-3
    value, slope, point, summed_p, summed_q = dual(multipliers)
    for _ in range(200):
        active = (multipliers > 0) | (slope > 0)
        if np.abs(slope[active]).max(initial=0.0) < 1e-9 or damping > 1e15:
            break
        inside = np.flatnonzero((point > lower) & (point < upper))
        above, below = (x + spread - point)[inside], (point - x + spread)[inside]
        rates = p[1:][active][:, inside] / above**2 - q[1:][active][:, inside] / below**2
        curvature = rates / (2 * summed_p[inside] / above**3 + 2 * summed_q[inside] / below**3) @ rates.T
        curvature += np.diag(multipliers[active] > _ELASTIC_COST)
        while damping <= 1e15:
            trial = multipliers.copy()
            trial[active] += np.linalg.solve(curvature + damping * np.eye(len(curvature)), slope[active])
            trial = np.maximum(trial, 0)
            outcome = dual(trial)
            if outcome[0] > value or outcome[1] @ (trial - multipliers) > 0:
                multipliers, (value, slope, point, summed_p, summed_q) = trial, outcome
                damping = max(damping / 5, 1e-12)
                break
            damping *= 8
    return point, multipliers
