"""What result.json says of the problem that a design was judged under, and the digest of that."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from om_cwrom.base.input_files import CASE_FILE, InputFile, record_of
from om_cwrom.files.made_for import described_conditions
from om_cwrom.core.conditions import Selector
from om_cwrom.plane.structures.structure import Structure

_DIGITS = 10  # of a number in the digest, so that "14 cm" and 0.14 are the same
_DECIMALS = 12  # and of a coordinate in metres, where 0 may be off by rounding


def stated_problem(design: Structure) -> dict[str, Any]:
    """The material, and each support and load as it acts on this design."""
    supports = [
        _site(design, support)
        | {"fix": support.fix, "rotation": support.rotation}
        | ({} if support.hole is None else {"rigid": _is_rigid(design, _rim(design, support))})
        for support in design.ground.supports
    ]
    loads = []
    for load in design.loads:
        rigid = {} if load.hole is None else {"rigid": _is_rigid(design, _rim(design, load))}
        loads.append(_site(design, load) | {"case": load.case, "force": load.force, "moment": load.moment} | rigid)
    return described_conditions(design) | {"supports": supports, "loads": loads}


def _site(design: Structure, selector: Selector) -> dict[str, Any]:
    if selector.hole is None:
        site = selector.model_dump(include={"within", "side", "along"}, exclude_none=True)
        return site | ({} if selector.within is None else {"of_joints": design.ground.grid is not None})
    port = _rim(design, selector)
    return {"hole": design.port_ends[port].mean(axis=0), "diameter": design.port_lengths[port]}


def _rim(design: Structure, selector: Selector) -> int:
    """The port whose rim is around the selector's point."""
    rims = np.flatnonzero(design.rims)
    gaps = np.linalg.norm(design.port_ends[rims].mean(axis=1) - selector.hole, axis=1) - design.port_lengths[rims] / 2
    return int(rims[gaps.argmin()])


def _is_rigid(design: Structure, port: int) -> bool:
    """As it was solved, whatever its support says."""
    instance, local = design.owners[port]
    reference = design.references[design.kinds[instance]]
    return local in (*reference.rigid_ports, *reference.locked_ports)


def described_inputs(ground: Structure, files: Sequence[InputFile], settings: dict[str, Any]) -> dict[str, Any]:
    """``digest`` is of the geometry, the material, the supports and the loads; for a case, of all else in it too."""
    record = record_of(files)
    if (grid := ground.grid) is not None:
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(grid.region))]
        geometry = [rings, ground.blank is not None, grid.pitch, grid.width, grid.positions, grid.strut_nodes]
    else:
        geometry = [[reference.key for reference in ground.references], ground.kinds, ground.origins, ground.angles]
    stated = [geometry, described_conditions(ground), [support.model_dump() for support in ground.supports]]
    if record:
        stated += [settings, [entry["sha256"] for entry in record if entry["role"] != CASE_FILE]]
    text = json.dumps(_rounded(stated), sort_keys=True)
    return {"digest": hashlib.sha256(text.encode()).hexdigest(), "files": record}


def _rounded(value: Any) -> Any:
    """Without keys that are unset, so that a release which adds one keeps the digest."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray):
        return _rounded(value.round(_DECIMALS).tolist())
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return f"{value + 0.0:.{_DIGITS}g}" if isinstance(value, float) else value
