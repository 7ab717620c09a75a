"""How density scales stiffness, stress and weight. Each function returns values and slopes."""

import numpy as np

RHO_MIN = 1e-3
_ROOT_FLOOR = 1e-4
_WEIGHT_FLOOR = 0.1
_LEAST_PRESENCE = 1e-6


def simp(rho: np.ndarray, penalty: float = 3.0) -> tuple[np.ndarray, np.ndarray]:
    """s = (ρ + (1 − ρ) ρ_min)^penalty."""
    base = rho + (1 - rho) * RHO_MIN
    return base**penalty, penalty * (1 - RHO_MIN) * base ** (penalty - 1)


def relaxation(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """√ρ. Its slope is infinite at 0, so below 1e-4 a parabola through 0 continues it smoothly."""
    low = rho.real < _ROOT_FLOOR
    root, x = np.sqrt(np.where(low, _ROOT_FLOOR, rho)), rho / _ROOT_FLOOR
    return np.where(low, root * x * (3 - x) / 2, root), np.where(low, 3 - 2 * x, 1) / (2 * root)


def weight(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of its solid mass that loads an instance: ρ, but falling as ρ⁴ below 0.1.

    Weight must vanish faster than stiffness, or near-void instances would sag and vibrate alone.
    """
    low, x = rho.real < _WEIGHT_FLOOR, rho / _WEIGHT_FLOOR
    return np.where(low, _WEIGHT_FLOOR * x**4 * (4 - 3 * x), rho), np.where(low, x**3 * (16 - 15 * x), 1)


def presence(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far its neighbours must make room for an instance: wholly, but fading to nearly 0 below ρ = 0.1."""
    low, x = rho.real < _WEIGHT_FLOOR, rho / _WEIGHT_FLOOR
    share = 1 - _LEAST_PRESENCE
    return np.where(low, 1 - share * (1 - x) ** 3 * (1 + 3 * x), 1), np.where(
        low, 12 * share * x * (1 - x) ** 2 / _WEIGHT_FLOOR, 0
    )
