"""Seeded space frames of a few unequal struts at any angles, small enough to be meshed whole."""

from collections.abc import Sequence
from itertools import combinations, count
from typing import Any

import numpy as np

import om_cwrom as cw

KINDS = "slender", "stubby", "ball"  # the last is stubby too, and has its peak in a ball
_SIDES = "-x", "+x", "-y", "+y", "+z"


def random_frame(seed: int, joints: int = 4, poisson_ratios: Sequence[float] = (0.25, 0.33)) -> Any:
    """The first one that can be built, of the kind ``KINDS[seed % 3]``. An odd seed has its own weight too."""
    random, kind = np.random.default_rng(seed), KINDS[seed % 3]
    for _ in count():
        try:
            frame = _drawn(random, joints, kind, bool(seed % 2), poisson_ratios)
        except cw.InputError:
            continue
        if kind != "ball" or peak_on(cw.ReducedModel(frame, basis="full").analyze()) == "ball":
            return frame


def peak_on(analysis: cw.Analysis) -> str:
    """A flare leaves its ball along the tangent. The groove between two flares counts as the ball's."""
    frame: Any = analysis.structure
    is_near = (np.linalg.norm(frame.joints - analysis.peak.at, axis=1) < 1.03 * frame.balls / 2).any()
    return "ball" if is_near else frame.face_at(analysis.peak.instance, analysis.peak.at)


def _drawn(random: np.random.Generator, count: int, kind: str, has_weight: bool, ratios: Sequence[float]) -> Any:
    material = cw.Material(youngs_modulus=1e11, poisson_ratio=random.choice(ratios), stress_limit=5e8, density=4e3)
    points = 0.03 * random.random((count, 3))
    points, pairs = points[np.argsort(points[:, 2])], np.array(list(combinations(range(count), 2)))
    struts = pairs[np.sort(random.permutation(len(pairs))[: random.integers(count - 1, len(pairs) + 1)])]
    shortest = np.linalg.norm(np.diff(points[struts], axis=1), axis=2).min()
    diameters = (
        shortest * random.uniform(0.65, 1.0, len(struts)) / (8.0 if kind == "slender" else random.uniform(3.5, 5.0))
    )
    held = random.integers(1, 3)
    supports = [
        cw.Support(within=[point, point], side="-z", rotation="free" if number else "held")
        for number, point in enumerate(points[:held])
    ]
    loads = [
        cw.Load(within=[point, point], side=random.choice(_SIDES), force=random.normal([0, 0, -60], 30))
        for point in points[-2:]
    ]
    weight = [cw.BodyForce(acceleration=random.normal(0, 1e4, 3))] * has_weight
    return cw.build_lattice(
        material,
        joints=points,
        struts=struts,
        strut_diameter=diameters,
        supports=supports,
        loads=loads,
        body_forces=weight,
    )
