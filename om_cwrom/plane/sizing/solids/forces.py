"""What each member of a frame carries, read from the analysis of its solid."""

import numpy as np
import scipy.linalg

from om_cwrom.base.remembering import remembered
from om_cwrom.core.model import Analysis
from om_cwrom.plane.elements.motions import rigid_motions
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.sizing.frames.beams import NODE_UNKNOWNS, STATIC_MODES, end_loads
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.statics import line_loads, nodal_loads, strain_map
from om_cwrom.plane.sizing.solids.cross_sections import sections_of
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.sizing.solids.zones import frame_of

_UNDETERMINED = 1e-6  # a force's share in a state that balances by itself


@remembered
def member_forces(analysis: Analysis) -> np.ndarray:
    """(cases, members, 3): tension in N, then the mean moment and half its rise in N·m, as in the beam model.

    A member is cut where it is narrowest. One that is nowhere clear of its joints takes what balances its nodes, and
    has NaN where that leaves it open.
    """
    solid = analysis.structure
    assert isinstance(solid, SizedPart)
    frame, sections = solid.frame.on(solid.frame.site.under(solid)), sections_of(solid)
    # Of cuts that are equally narrow, the one nearest the middle is furthest from what disturbs it.
    off_middle = np.abs(sections.along / frame.lengths[:, None] - 0.5)
    chosen = np.where(sections.alone, sections.widths * (1 + 0.01 * off_middle), np.inf).argmin(axis=1)
    members, is_cut = np.arange(len(chosen)), np.asarray(sections.alone.any(axis=1))
    along, lines = sections.along[members, chosen], line_loads(frame, frame.ground.forces, frame.widths)

    # What the first node exerts on the member: it balances the cut, and the load on the way there.
    on_cuts = _transmitted(analysis, along, sections.reaches[members, chosen], is_cut)
    halfway = rigid_motions(along[:, None] * frame.axes.tangent / 2)
    first_ends = -on_cuts - np.einsum("cmx,mxr->cmr", along[:, None] * lines, halfway)
    first_ends += np.einsum("mix,cmx->cmi", end_loads(frame.axes.span)[0][:, :NODE_UNKNOWNS], lines)
    to_first_end = strain_map(frame.axes)[:, :, :NODE_UNKNOWNS].swapaxes(1, 2)
    forces = np.linalg.solve(to_first_end, first_ends[..., None])[..., 0]
    if not is_cut.all():
        forces[:, ~is_cut] = _balancing(frame, forces * is_cut[:, None], lines, ~is_cut)
    return forces


def _transmitted(analysis: Analysis, along: np.ndarray, reaches: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The force and the moment, about its first node, that each member's far part exerts on its near one.

    They are the virtual work of the stress when the far part moves rigidly, so equilibrium is exact on any mesh.
    """
    frame, structure = frame_of(analysis), plane_structure(analysis)
    references = [structure.references[kind] for kind in structure.kinds]
    corners = np.concatenate([reference.vertices[reference.triangles] for reference in references])
    stress = np.concatenate([analysis.vertex_stress(k).mean(axis=2) for k in range(len(structure))], axis=1)
    tensors = stress[..., [[0, 2], [2, 1]]]
    # Of each corner's linear shape function, times the element's area.
    gradients = (np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1))[..., ::-1] * [-0.5, 0.5]
    totals = np.zeros((len(stress), len(along), NODE_UNKNOWNS))
    for member in np.flatnonzero(wanted):
        offsets = corners - frame.ends[member, 0]
        beyond = offsets @ frame.axes.tangent[member] - along[member]
        band = np.flatnonzero((beyond > 0).any(axis=1) & (beyond <= 0).any(axis=1))
        x, y = beyond[band], offsets[band] @ frame.axes.normal[member]
        crosses = (x > 0) != np.roll(x > 0, 1, axis=1)
        shares = x / np.where(crosses, x - np.roll(x, 1, axis=1), 1.0)
        middles = (crosses * (y + shares * (np.roll(y, 1, axis=1) - y))).sum(axis=1) / 2
        band = band[(middles < reaches[member, 0]) & (middles > -reaches[member, 1])]
        motions = (beyond[band] > 0)[..., None, None] * rigid_motions(offsets[band])
        totals[:, member] = np.einsum("cexy,evxr,evy->cr", tensors[:, band], motions, gradients[band], optimize=True)
    return totals * structure.material.thickness


def _balancing(frame: Frame, known: np.ndarray, lines: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """The forces of the ``sought`` members, (cases, sought, 3), from the balance of the nodes that they meet."""
    to_nodes = np.zeros((len(frame.held), len(sought), STATIC_MODES))
    to_nodes[frame.unknowns, np.arange(len(sought))[:, None]] = strain_map(frame.axes).swapaxes(1, 2)
    unbalanced = nodal_loads(frame, frame.ground.forces, frame.axes.span, lines)
    unbalanced = unbalanced - np.einsum("umk,cmk->cu", to_nodes, known)
    # Moments are divided by a length, so that all equations and all unknowns are of one size.
    units = np.array([1.0, 1.0, size := frame.lengths[sought].mean()])
    rows, columns = np.tile(1 / units, len(frame.nodes))[~frame.held], np.tile([1.0, size, size], sought.sum())
    matrix = rows[:, None] * to_nodes[~frame.held][:, sought].reshape(len(rows), -1) * columns
    found = np.linalg.lstsq(matrix, (rows * unbalanced[:, ~frame.held]).T)[0].T * columns
    found[:, np.linalg.norm(scipy.linalg.null_space(matrix), axis=1) > _UNDETERMINED] = np.nan
    return found.reshape(len(known), -1, STATIC_MODES)
