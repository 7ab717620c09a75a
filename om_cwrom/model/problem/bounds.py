"""A model's constraints, design variables and objectives as plain bounds, and the verdict on a value."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import GeometricRule
from om_cwrom.core.verdict import Verdict

_NO_BOUND = 1e30  # OpenMDAO's infinity
_ROUNDING = 1e-12
_CLOSE = 1e-3  # of a bound, or of ``ref`` where the bound is zero
_CLOSE_UNSCALED = 1e-6  # where there is neither


@dataclass(frozen=True)
class BoundVerdict(Verdict):
    """The worst entry, number ``index``, of a constraint whose bound may have any sign, or be an ``equal``.

    It holds up to ``tolerance`` past the limit. ``scale`` is the excess that counts as twice the limit.
    """

    equal: bool = False
    tolerance: float = 0.0
    index: int = 0
    scale: float = field(default=1.0, repr=False)

    @property
    def _excess(self) -> float:
        return (self.limit - self.value if self.minimum else self.value - self.limit) - self.tolerance

    @property
    def usage(self) -> float:
        return np.inf if np.isnan(self._excess) else 1 + self._excess / self.scale

    @property
    def holds(self) -> bool:
        return self._excess <= 0


@dataclass(frozen=True, eq=False)
class Bounds:
    """``lower`` ≤ the flat ``indices`` of the output ``source``, in ``units``, ≤ ``upper``; infinite where open.

    ``name`` is the driver's. ``scaler`` is NaN if the user gave no scaling, and negative to maximize.
    """

    name: str
    source: str
    indices: np.ndarray
    units: str | None
    lower: np.ndarray
    upper: np.ndarray
    scaler: np.ndarray
    meta: dict[str, Any]

    def read(self, model: om.Group) -> np.ndarray:
        return np.ravel(model.get_val(self.source, self.units))[self.indices].astype(float)

    def verdict(self, values: np.ndarray, slack: float | None = None) -> Verdict:
        """An inequality is strict, unless the optimizer alone set the value and was allowed a scaled ``slack``."""
        sides = []
        for limits, minimum in ((self.upper, False), (self.lower, True)):
            if not len(entries := np.flatnonzero(np.isfinite(limits))):
                continue
            limit, ref, equal = limits[entries], 1 / np.abs(self.scaler[entries]), (self.lower == self.upper)[entries]
            scale = np.where(limit != 0, np.abs(limit), np.nan_to_num(ref, nan=1.0))
            close = np.where((limit == 0) & np.isnan(ref), max(_CLOSE_UNSCALED, slack or 0.0), _CLOSE * scale)
            tolerance = np.where(equal | (slack is not None), close, _ROUNDING * scale)
            excess = (limit - values[entries] if minimum else values[entries] - limit) - tolerance
            k = int(np.argmax(excess / scale))  # which is the first NaN, if there is one
            found = float(values[entries[k]]), float(limit[k]), self.units or "", minimum, None, ""
            sides.append(BoundVerdict(*found, bool(equal[k]), float(tolerance[k]), int(entries[k]), float(scale[k])))
        return max(sides, key=lambda side: (not side.holds, side.usage))

    def closeness(self) -> np.ndarray:
        """How near each entry must come to a value that it is to equal."""
        scales = np.where(self.upper != 0, np.abs(self.upper), 1 / np.abs(self.scaler))
        return np.nan_to_num(_CLOSE * scales, nan=_CLOSE_UNSCALED)

    def outside(self, entries: np.ndarray) -> "Bounds":
        """The same on those of its indices that are not among ``entries``."""
        rest = ~np.isin(self.indices, entries)
        return replace(self, **{name: getattr(self, name)[rest] for name in ("indices", "lower", "upper", "scaler")})

    def in_units(self, units: str | None) -> "Bounds":
        """The same limits in other units."""
        if units is None or self.units is None or units == self.units:
            return self
        lower, upper = (om.convert_units(limit, self.units, units) for limit in (self.lower, self.upper))
        scaler = self.scaler / om.unit_conversion(self.units, units)[0]
        return replace(self, units=units, lower=lower, upper=upper, scaler=scaler)

    def is_as_in(self, meta: dict[str, Any]) -> bool:
        """Whether an earlier copy of a response's metadata is of this one, with these bounds."""
        keys = "parent", "name", "alias", "lower", "upper", "equals", "indices"
        pairs: list[tuple[Any, Any]] = [(meta.get(key), self.meta.get(key)) for key in keys]
        return all(then is now or np.array_equal(then, now) for then, now in pairs)

    @property
    def is_open(self) -> bool:
        return bool((self.lower == -np.inf).all() and (self.upper == np.inf).all())

    @property
    def flaw(self) -> str | None:
        """Why no value can be held against these bounds, if so."""
        usable = (self.lower < np.inf).all() and (self.upper > -np.inf).all()
        return None if usable else "one of its bounds is NaN, or infinite on the wrong side"


def constraints_of(model: om.Group) -> list[Bounds]:
    return _all_bounds(model, model.get_constraints())


def rules_in(constraints: list[Bounds], model: om.Group) -> list[Bounds]:
    """Those that a group added for its own geometry, and that are still as it added them."""
    margins = {f"{part.pathname}.margin" for part in model.system_iter(typ=GeometricRule)}
    on_margins = (bounds for bounds in constraints if bounds.source in margins and bounds.meta.get("alias") is None)
    return [bounds for bounds in on_margins if not bounds.lower.any() and (bounds.upper == np.inf).all()]


def stated_constraints(model: om.Group) -> list[Bounds]:
    """The user's and the plug-ins'. The rules only steer towards an outline, on which all is then measured."""
    rules = rules_in(constraints := constraints_of(model), model)
    return [bounds for bounds in constraints if bounds not in rules]


def design_variables_of(model: om.Group) -> list[Bounds]:
    return _all_bounds(model, model.get_design_vars())


def objectives_of(model: om.Group) -> list[Bounds]:
    return _all_bounds(model, model.get_objectives())


def _all_bounds(model: om.Group, declared: dict[str, dict[str, Any]]) -> list[Bounds]:
    outputs = model.get_io_metadata("output", ["units"], return_rel_names=False)
    return [
        bounds_in(model, name, meta, outputs.get(meta["source"], {}).get("units")) for name, meta in declared.items()
    ]


def bounds_in(model: om.Group, name: str, meta: dict[str, Any], own_units: str | None = None) -> Bounds:
    """From metadata in OpenMDAO's terms, of which only ``source`` is needed."""
    source, chosen = meta["source"], meta.get("indices")
    everything = np.arange(np.size(value := model.get_val(source))).reshape(np.shape(value))
    indices = np.ravel(everything if chosen is None else chosen.indexed_val(everything))

    def spread(value: Any, absent: float) -> np.ndarray:
        values = np.broadcast_to(np.ravel(absent if value is None else value), indices.shape).astype(float)
        return np.where(np.abs(values) >= _NO_BOUND, np.copysign(np.inf, values), values)

    equals = meta.get("equals")
    lower, upper = (meta.get("lower"), meta.get("upper")) if equals is None else (equals, equals)
    scaler = spread(meta.get("total_scaler"), np.nan)
    if all(meta.get(key) is None for key in ("ref", "ref0", "scaler")):
        scaler = spread(None, np.nan)
    return Bounds(
        name,
        source,
        indices,
        meta.get("units") or (None if own_units == "n/a" else own_units),  # as a discrete variable's is listed
        spread(lower, -np.inf),
        spread(upper, np.inf),
        scaler,
        meta,
    )
