"""Which of a DXF drawing's entities belong to the part: by space, block, layer and linetype."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from ezdxf.document import Drawing
from ezdxf.math import Matrix44

from om_cwrom.base.display import coordinates
from om_cwrom.base.errors import InputError
from om_cwrom.geometry.dxf.curves import Curve
from om_cwrom.geometry.dxf.shapes import CURVES, curves_of

# These may bound the part or a hole, so passing over them could give a wrong shape.
_UNREADABLE = re.compile(r"REGION|3DSOLID|BODY|\w*SURFACE|MESH|3DFACE|MLINE|HELIX")
_DASHED = re.compile(r"CENT(ER|RE)|DASH|HIDDEN|PHANTOM|DOT|DIVIDE|BORDER|ACAD_ISO(?!01)")
_MOST_ENTITIES = 500_000


class _Layer(NamedTuple):
    name: str
    linetype: str = "CONTINUOUS"
    off: bool = False
    frozen: bool = False
    plotted: bool = True


class _Item(NamedTuple):
    """An entity with what it inherits from the block references around it, whose layers are ``holders``."""

    entity: Any
    placement: Matrix44
    layer: _Layer
    linetype: str
    holders: tuple[_Layer, ...]


class Contents:
    """What a drawing holds, and the part of it that is shown or is on the ``named`` layers."""

    def __init__(self, document: Drawing, named: Sequence[str] | None) -> None:
        self._layers = {
            entry.dxf.name.casefold(): _Layer(
                entry.dxf.name, entry.dxf.linetype.upper(), entry.is_off(), entry.is_frozen(), bool(entry.dxf.plot)
            )
            for entry in document.layers
        }
        self._patterned = {
            entry.dxf.name.upper()
            for entry in document.linetypes
            if any(tag.code == 49 and tag.value < 0 for tag in entry.pattern_tags.tags)
        }
        self._named = None if named is None else {name.casefold() for name in named}
        self._model = self._items(document.modelspace())
        self._papers = {
            layout.name: items
            for layout in document.layouts
            if not self._model and not layout.is_modelspace and (items := self._items(layout))
        }
        used = {item.layer for items in (self._model, *self._papers.values()) for item in items}
        self.layers = sorted(layer.name + self._state(layer) for layer in used)
        for name in named or ():
            if name.casefold() not in self._layers:
                raise InputError(
                    f"it has no layer '{name}'; its curves are on {', '.join(self.layers) or 'none'}", "layers"
                )

    def curves(self, notes: list[str]) -> list[Curve]:
        items = self._solid(self._space(notes), notes)
        curves = [curve for item in items for curve in _curves(item, notes)]
        if not curves and self._named is not None:
            raise InputError("no lines or curves are on the layers named", "layers")
        if not curves:
            raise InputError("it shows no lines or curves")
        return curves

    def _state(self, layer: _Layer) -> str:
        if layer.off or layer.frozen:
            return " (hidden)"
        return " (dashed)" if self._dashed(layer.linetype) else "" if layer.plotted else " (not plotted)"

    def _dashed(self, linetype: str) -> bool:
        return linetype in self._patterned or bool(_DASHED.search(linetype))

    def _items(self, layout: Iterable[Any]) -> list[_Item]:
        items = list(islice(self._walk(layout, None, ()), _MOST_ENTITIES))
        if len(items) == _MOST_ENTITIES:
            raise InputError(f"it has over {_MOST_ENTITIES:,} entities, too many for one part")
        return [item for item in items if item.entity.dxftype() != "INSERT" or _unreadable(item.entity)]

    def _walk(self, entities: Iterable[Any], parent: _Item | None, blocks: tuple[str, ...]) -> Iterator[_Item]:
        for entity in entities:
            kind = entity.dxftype()
            if not (kind in CURVES or kind in ("INSERT", "ACAD_PROXY_ENTITY") or _UNREADABLE.fullmatch(kind)):
                continue
            if entity.dxf.invisible:
                continue
            name, linetype = entity.dxf.layer, entity.dxf.linetype.upper()
            layer = parent.layer if parent and name == "0" else self._layers.setdefault(name.casefold(), _Layer(name))
            if linetype == "BYBLOCK":
                linetype = parent.linetype if parent else "CONTINUOUS"
            item = _Item(
                entity,
                parent.placement if parent else Matrix44(),
                layer,
                layer.linetype if linetype == "BYLAYER" else linetype,
                (*parent.holders, parent.layer) if parent else (),
            )
            if kind != "INSERT" or _unreadable(entity):
                yield item
                continue
            if (block := entity.block()).name in blocks:
                raise InputError(f"its block {block.name} holds itself")
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield item  # so that a vast array of empty blocks counts too
                placed = item._replace(placement=copy.matrix44() * item.placement)
                yield from self._walk(block, placed, (*blocks, block.name))

    def _shown(self, item: _Item) -> bool:
        """Freezing a reference's layer hides its whole block; turning it off hides only what inherits the layer."""
        if any(layer.frozen and layer.name.casefold() not in (self._named or ()) for layer in item.holders):
            return False
        if self._named is not None:
            return item.layer.name.casefold() in self._named
        return not (item.layer.off or item.layer.frozen)

    def _space(self, notes: list[str]) -> list[_Item]:
        papers = [name for name, items in self._papers.items() if any(map(self._shown, items))]
        if len(papers) > 1:
            raise InputError(f"its model space is empty, and the part may be on any of the layouts {', '.join(papers)}")
        if papers:
            notes.append(f"its model space is empty, so the layout {papers[0]} is read, at the size it has on paper")
        return list(filter(self._shown, self._papers[papers[0]] if papers else self._model))

    def _solid(self, items: Sequence[_Item], notes: list[str]) -> list[_Item]:
        """Without construction lines. A named layer loses only the dashed curves among its continuous ones."""
        mixed = {item.layer for item in items if not (self._dashed(item.linetype) or self._dashed(item.layer.linetype))}
        kept, omitted = [], Counter[str]()
        for item in items:
            if self._dashed(item.linetype) and (self._named is None or item.layer in mixed):
                omitted[f"of linetype {item.linetype} on layer {item.layer.name}"] += 1
            elif self._named is None and not item.layer.plotted:
                omitted[f"on layer {item.layer.name}, which is not plotted"] += 1
            elif item.entity.dxftype() == "ACAD_PROXY_ENTITY":
                omitted[f"on layer {item.layer.name} that only another program can draw"] += 1
            else:
                kept.append(item)
        if omitted:
            listed = (f"{count} curve{'s' * (count > 1)} {what}" for what, count in sorted(omitted.items()))
            notes.append(f"left out {', and '.join(listed)}")
        return kept


def _unreadable(entity: Any) -> str:
    """What the entity is, if its shape cannot be had."""
    kind = entity.dxftype()
    if kind == "INSERT":
        if (block := entity.block()) is None or block.block.is_xref:
            return f"the block {entity.dxf.name}, which is not in the file,"
        clipped = entity.has_extension_dict and "ACAD_FILTER" in entity.get_extension_dict()
        return f"the clipped block {entity.dxf.name}" if clipped else ""
    if kind == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh):
        return "a mesh"
    return "" if kind in CURVES else f"a {kind}"


def _curves(item: _Item, notes: list[str]) -> list[Curve]:
    entity, layer = item.entity, item.layer.name
    if what := _unreadable(entity):
        raise InputError(f"{what} on layer {layer} cannot be read; turn it into lines and arcs, or delete it")
    with np.errstate(all="ignore"):
        curves = curves_of(entity, item.placement, layer)
    if not all((np.abs(curve.points) < 1e30).all() for curve in curves):
        raise InputError(f"a {entity.dxftype()} on layer {layer} has coordinates that are not finite")
    if entity.dxftype() in ("ARC", "ELLIPSE") and not np.ptp(curves[0].points, axis=0).any():
        notes.append(
            f"left out an arc of no length at {coordinates(curves[0].points[0, :2])}, which may be meant as a circle"
        )
    return curves
