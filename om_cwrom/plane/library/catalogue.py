"""The library as the online phase sees it: condensed components in one kind of port basis."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from om_cwrom.geometry.triangles import is_rim
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.library.bases import (
    PortBasis,
    bearing_rim_basis,
    full_basis,
    legendre_basis,
    port_coordinates,
    rigid_basis,
    rigid_rim_basis,
)
from om_cwrom.plane.library.condensation import Condensed, condense
from om_cwrom.plane.library.interior import ModalComponent, modal_component
from om_cwrom.plane.library.reference import ReferenceComponent
from om_cwrom.plane.library.sideways import SidewaysComponent, sideways_component
from om_cwrom.plane.library.training import PortPair, pod_basis

DEFAULT_MODES = 4


class Library:
    """Condenses reference components on demand, and remembers them.

    ``basis`` is ``"legendre"``, ``"pod"`` (trained on ``pairs``) or ``"full"``.
    """

    def __init__(
        self,
        poisson_ratio: float,
        order: int,
        basis: str,
        modes: int | None = None,
        energy: float = 0.999,
        pairs: Sequence[PortPair] = (),
    ) -> None:
        self.poisson_ratio, self.order, self.basis = poisson_ratio, order, basis
        self.modes, self.energy, self.pairs = modes, energy, pairs
        self._bases: dict[bytes, PortBasis] = {}
        self._components: dict[tuple, Condensed] = {}
        self._modal: dict[tuple[Condensed, bool], ModalComponent] = {}
        self._sideways: dict[tuple[Condensed, float], SidewaysComponent] = {}

    def __getitem__(self, reference: ReferenceComponent) -> Condensed:
        key = reference.key, reference.rigid_ports, reference.locked_ports, reference.bearing_ports
        if key not in self._components:
            elements = (Elements if reference.one_off else _elements)(reference, self.order, self.poisson_ratio)
            bases = (self._port_basis(reference, elements, port) for port in range(len(reference.ports)))
            self._components[key] = condense(elements, tuple(bases))
        return self._components[key]

    def _port_basis(self, reference: ReferenceComponent, elements: Elements, port: int) -> PortBasis:
        is_pinned = port in reference.rigid_ports
        if port in reference.bearing_ports and self.basis == "full":
            return bearing_rim_basis(elements.nodes[elements.port_nodes[port]], self.order, is_pinned)
        if is_rim(reference.ports[port]) and (is_pinned or port in reference.locked_ports or self.basis != "full"):
            return rigid_rim_basis(elements.nodes[elements.port_nodes[port]], is_pinned)
        # Rounded so that ports which differ by rounding alone share one basis and one cache key.
        coordinates = port_coordinates(elements, port).round(13) + 0.0
        return rigid_basis(coordinates) if is_pinned else self._basis(coordinates)

    def modal(self, part: Condensed, interior: bool) -> ModalComponent:
        if (part, interior) not in self._modal:
            self._modal[part, interior] = modal_component(part, interior)
        return self._modal[part, interior]

    def sideways(self, part: Condensed, thickness: float) -> SidewaysComponent:
        key = part, float(f"{thickness:.10g}")
        if key not in self._sideways:
            self._sideways[key] = sideways_component(*key)
        return self._sideways[key]

    def _basis(self, coordinates: np.ndarray) -> PortBasis:
        key = coordinates.tobytes()
        if key not in self._bases:
            if self.basis == "legendre":
                self._bases[key] = legendre_basis(coordinates, self.modes or DEFAULT_MODES)
            elif self.basis == "pod":
                trained = pod_basis(coordinates, self.pairs, self.order, self.poisson_ratio, self.energy, self.modes)
                # A kind of port that is never joined has nothing to be trained on, and is kept whole.
                self._bases[key] = full_basis(coordinates) if trained is None else trained
            else:
                self._bases[key] = full_basis(coordinates)
        return self._bases[key]


@lru_cache(maxsize=128)
def _elements(reference: ReferenceComponent, order: int, poisson_ratio: float) -> Elements:
    """Shared between libraries, so that a mesh is assembled once for all its bases."""
    return Elements(reference, order, poisson_ratio)
