"""The weak forms, which scikit-fem assembles. It is imported only for a mesh that is not in the library's cache.

All are for unit Young's modulus, density and thickness.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from skfem import Basis, BilinearForm, ElementTriP1, ElementTriP2, ElementVector, MeshTri
from skfem.helpers import ddot, dot, eye, grad, sym_grad, trace

from om_cwrom.plane.elements.dimensions import DIRECTIONS

Elements = Any  # plane_stress.Elements, which imports this file

_SHEAR_FACTOR = 5 / 6
_SHEAR_DEGREE = 2  # of its quadrature: lower than would be exact, or a thin plate would lock


@BilinearForm
def elasticity(u: Any, v: Any, w: Any) -> Any:
    """The paper's a(u, v) = ∫ σ(u) : ε(v), in plane stress."""
    strain = sym_grad(u)
    stress = strain / (1 + w.nu) + w.nu / (1 - w.nu**2) * eye(trace(strain), DIRECTIONS)
    return ddot(stress, sym_grad(v))


mass = BilinearForm(lambda u, v, _: u * v)
laplacian = BilinearForm(lambda u, v, _: dot(grad(u), grad(v)))
_slope = BilinearForm(lambda w, turn, _: dot(grad(w), turn))


def element_matrices(form: str, elements: Elements) -> np.ndarray:
    """Of ``"elasticity"``, or of ``"mass"`` in one direction."""
    if form == "mass":
        return mass.elemental(_basis(elements, 2 * elements.order)).tolocal()
    basis = _basis(elements, 2 * elements.order - 2, ElementVector)
    return np.ascontiguousarray(elasticity.elemental(basis, nu=elements.poisson_ratio).tolocal())


def laplacian_of(elements: Elements) -> sp.csr_array:
    """∫ ∇u : ∇v."""
    return elements.assembled(laplacian.elemental(_basis(elements, 2 * elements.order - 2)).tolocal())


def shear_of(elements: Elements) -> sp.csr_array:
    """A plate's κ G ∫ (∇w − θ) · (∇v − φ), on the slopes θ of its normal and then its deflection w."""
    scalar, vector = _basis(elements, _SHEAR_DEGREE), _basis(elements, _SHEAR_DEGREE, ElementVector)
    nodes, turns = np.empty(scalar.N, int), np.empty(vector.N, int)  # scikit-fem's number for each of ours
    nodes[elements.cells], turns[elements.cell_dofs] = scalar.element_dofs.T, vector.element_dofs.T
    coupling = -_slope.assemble(scalar, vector)[turns][:, nodes]
    of_turns = elements.assembled(mass.elemental(scalar).tolocal())
    blocks = [[of_turns, coupling], [coupling.T, laplacian.assemble(scalar)[nodes][:, nodes]]]
    return _SHEAR_FACTOR / (2 + 2 * elements.poisson_ratio) * sp.block_array(blocks, format="csr")


def _basis(elements: Elements, degree: int, field: Callable[[Any], Any] = lambda scalar: scalar) -> Basis:
    mesh = MeshTri(elements.reference.vertices.T.copy(), elements.reference.triangles.T.copy(), sort_t=False)
    return Basis(mesh, field(ElementTriP1() if elements.order == 1 else ElementTriP2()), intorder=degree)
