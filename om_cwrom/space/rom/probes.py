"""Displacement and stress at chosen points, as functions of the state and of the shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.algebra.tracing import Traced
from om_cwrom.core.operators import Slopes
from om_cwrom.space.plates.wedges import Samples
from om_cwrom.space.rom.aggregation import SAMPLED_AZIMUTHS, SAMPLED_STATIONS
from om_cwrom.space.rom.beams import Beams
from om_cwrom.space.rom.plate_stress import PlateStress
from om_cwrom.space.rom.port_model import SpaceModel
from om_cwrom.space.rom.rods import Rods, sagging
from om_cwrom.space.rom.solution import SpaceSolution
from om_cwrom.space.rom.surface import Surface
from om_cwrom.space.rom.unknowns import Unknowns

_SHARES = np.array([0.0, 1.0])


@dataclass(frozen=True, eq=False)
class TracedProbe:
    """``read`` takes the unknowns, the ``struts``, a load case's number and state, and the struts' bubble scales."""

    model: SpaceModel
    struts: np.ndarray
    read: Callable[[Unknowns, Beams, int, Any, Any], Any]
    shape: tuple[int, ...]

    def apply(self, U: Any, bubble_scale: Any = None, **shape: Any) -> Any:
        equations = self.model.system.equations(**shape)
        given = equations.unknowns, equations.beams.some(self.struts)
        bubbles = np.zeros(len(self.struts)) if bubble_scale is None else bubble_scale[self.struts]
        return anp.stack([anp.ravel(self.read(*given, case, U[case], bubbles)) for case in range(len(U))])

    def slopes(self, U: np.ndarray, bubble_scale: Any = None, **shape: Any) -> Slopes:
        return Traced(self.apply, U=U, bubble_scale=bubble_scale, **shape)


def deformed(solution: SpaceSolution, struts: np.ndarray | slice, case: int) -> Rods:
    """These struts under the loads."""
    model = solution.model
    ends, bubbles = solution.end_motions[case][struts], solution.bubble_scale[struts]
    return _sagged(model.beams.some(struts), ends, bubbles, model.body_forces[case])


def _sagged(beams: Beams, ends: Any, bubbles: Any, force: np.ndarray) -> Rods:
    return Rods(beams, anp.concatenate([anp.reshape(ends, (-1, 12)), bubbles[:, None] * sagging(beams, force)], axis=1))


@dataclass(frozen=True, eq=False)
class PlateProbe:
    """The displacement of one point of a plate."""

    model: SpaceModel
    samples: Samples
    shape = (3,)

    def apply(self, U: Any, bubble_scale: Any = None, **shape: Any) -> Any:
        unknowns, plates = self.model.system.unknowns, self.model.system.equations(**shape).plates
        assert plates is not None
        states = ((PlateStress(plates, state[unknowns.of_struts.stop :]), unknowns.rigid(state)) for state in U)
        return anp.concatenate([own.displacements(self.samples, rigid) for own, rigid in states])

    def slopes(self, U: np.ndarray, bubble_scale: Any = None, **shape: Any) -> Slopes:
        return Traced(self.apply, U=U, **shape)


def displacement_probe(model: SpaceModel, point: ArrayLike) -> TracedProbe | PlateProbe:
    """The point keeps its place on its strut or in its plate, if that is moved."""
    strut, local = model.structure.locate(point)
    if (ports := model.unknowns.ports) is not None and (tile := strut - len(model.structure)) >= 0:
        return PlateProbe(model, ports.plates.at_point(tile, local, model.structure.plate_thickness))
    x, y, height = local
    struts, place = np.array([strut]), (height / model.structure.graph.lengths[strut], x, y)
    return TracedProbe(model, struts, partial(_displacement, model, struts, place), (3,))


def _displacement(
    model: SpaceModel,
    struts: np.ndarray,
    place: tuple,
    unknowns: Unknowns,
    beams: Beams,
    case: int,
    state: Any,
    bubbles: Any,
) -> Any:
    rods = _sagged(beams, unknowns.end_motions(state)[struts], bubbles, model.body_forces[case])
    return rods.displacement(place[0] * beams.lengths, *place[1:])


class SurfaceStress:
    """The ``StressPoints`` of some struts: rings on their flares, and at the ends and the middle of their shanks."""

    def __init__(self, model: SpaceModel, instances: Sequence[int]) -> None:
        self._model, self._struts = model, np.array(instances)
        self._count = 2 * (len(SAMPLED_STATIONS) + len(_SHARES)) * len(SAMPLED_AZIMUTHS)
        self.probe = TracedProbe(model, self._struts, self._tensors, (len(instances) * self._count, 6))

    def _tensors(self, unknowns: Unknowns, beams: Beams, case: int, state: Any, bubbles: Any) -> Any:
        model, forces = self._model, unknowns.forces(state)[self._struts]
        surface = Surface(beams, forces, model.body_forces[case], bubbles, SAMPLED_STATIONS, _SHARES)
        return model.structure.material.youngs_modulus * surface.tensors(SAMPLED_AZIMUTHS)

    def read(self, design: SpaceSolution) -> np.ndarray:
        found, source = np.zeros((len(design.U), len(self._struts), self._count, 6)), design.model.structure.source
        chosen, rows = np.nonzero(self._struts[:, None] == source)
        for case in range(len(design.U) if len(rows) else 0):
            tensors = design.surface(case, rows, SAMPLED_STATIONS, _SHARES).tensors(SAMPLED_AZIMUTHS)
            found[case, chosen] = design.youngs_modulus * tensors.reshape(len(rows), -1, 6)
        return found.reshape(len(found), -1, 6)
