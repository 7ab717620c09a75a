"""The Problem that grading states for itself: its design variables and their bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

from om_cwrom.core.model import ReducedModel
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import AnyStructure
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.plugin import Plugin, overrides
from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.model.watched import WatchedGroup
from om_cwrom.space.components.printing import Printing
from om_cwrom.space.designs.settings import SpaceFinish
from om_cwrom.space.grading.keeping import Keeping
from om_cwrom.space.library.shape import FLARES
from om_cwrom.space.structures.lattice import SpaceLattice
from om_cwrom.space.structures.overhangs import Overhangs

_SIZES = "diameter", "flare", "ball_scale"
_LEAST = 0.25  # of the thinnest strut as it was given, unless min_diameter says otherwise
_LARGEST_BALL = 2.0  # times the least
_REACH = 0.35  # of its shortest strut: how far a joint may move along each axis. Two joints then cannot meet.
# Each strut has a limit of its own, so the KS multiplier only smooths the maximum over that strut's points.
LOCAL_STRESS = {"p": 40.0, "regions": 1}

Values = Mapping[str, np.ndarray]


def shapes_of(lattice: AnyStructure) -> tuple[str, ...]:
    """The shape inputs that can be design variables."""
    return tuple(name for name in lattice.shape_inputs if name != "presence")


class Stage(NamedTuple):
    """One optimization of the variables ``free``, with this ``share`` of the usual evaluations.

    A density is a way to have a strut thinner than the least, so hundreds would end neither kept nor void. Such a one
    costs ``grey`` times ρ (1 − ρ) more, in the mass of a strut of the least diameter.
    """

    words: str
    free: Sequence[str]
    share: float = 1.0
    grey: float = 0.0


class _Cost(om.ExplicitComponent):
    """``cost`` = ``mass_fraction`` + Σ ``weights`` ρ (1 − ρ)."""

    def initialize(self) -> None:
        self.options.declare("weights", types=np.ndarray, recordable=False)

    def setup(self) -> None:
        self.add_input("mass_fraction")
        self.add_input("rho", np.ones(len(self.options["weights"])))
        self.add_output("cost")
        self.declare_partials("cost", "mass_fraction", val=1.0)
        self.declare_partials("cost", "rho")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["cost"] = inputs["mass_fraction"] + self.options["weights"] @ (inputs["rho"] * (1 - inputs["rho"]))

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["cost", "rho"] = self.options["weights"] * (1 - 2 * inputs["rho"])


@dataclass(frozen=True, eq=False)
class Brief:
    """What is to be designed. ``rom`` has the loads and the material, and ``restriction`` is a merged one."""

    rom: ReducedModel
    ground: SpaceLattice
    plugins: Sequence[Plugin]
    restriction: Restriction | None
    settings: SpaceFinish

    @cached_property
    def overhangs(self) -> list[Overhangs]:
        return [each.table.overhangs(self.ground.drawn) for each in self.plugins if isinstance(each, Printing)]

    @cached_property
    def keeping(self) -> Keeping:
        return Keeping(self.ground, self.restriction, self.overhangs)

    def kept(self, rho: np.ndarray) -> np.ndarray:
        """With all struts to be kept, only those go that a plug-in keeps out."""
        if self.settings.keep_struts and self.keeping.allowed.all():
            return self.keeping.allowed
        return self.keeping.kept(rho, 0.0 if self.settings.keep_struts else self.settings.drop_below)

    @property
    def least_diameter(self) -> float:
        return self.settings.min_diameter or min(
            _LEAST * self.ground.diameter.min(), self.settings.max_diameter or np.inf
        )

    @cached_property
    def is_pinned(self) -> np.ndarray:
        """The joints that stay: those of the feet, of struts that must be kept, and those on the printer's plate."""
        graph = self.ground.drawn
        is_kept = np.isin(np.arange(len(graph.joints)), graph.struts[self.keeping.needed])
        return np.any([~graph.is_movable, is_kept, *(each.is_on_plate for each in self.overhangs)], axis=0)

    @property
    def sizes(self) -> tuple[str, ...]:
        """What grading varies unless it is told otherwise."""
        plates = self.ground.plating.plates.plates if self.ground.plating else ()
        return *_SIZES, *["plate_thickness"] * any(plate.thinnest for plate in plates)

    def bounds(self, name: str) -> tuple[Any, Any]:
        graph = self.ground.drawn
        if name == "joint_shift":  # within the box around the joints as they were drawn
            balls, shortest = graph.joints[~graph.is_face], np.full(len(graph.joints), np.inf)
            np.minimum.at(shortest, graph.struts, graph.lengths[:, None])
            reach = (_REACH * shortest * ~self.is_pinned)[:, None]
            return (balls.min(axis=0) - graph.joints).clip(-reach, 0), (balls.max(axis=0) - graph.joints).clip(0, reach)
        if name == "plate_thickness" and self.ground.plating is not None:
            plates = self.ground.plating.plates
            return np.array([plate.thinnest or plate.thickness for plate in plates.plates]), plates.thickness
        return {
            "diameter": (
                self.least_diameter,
                self.settings.max_diameter or max(graph.lengths.max(), self.least_diameter),
            ),
            "flare": FLARES,
            "ball_scale": (1.0, _LARGEST_BALL),
            "rho": (1.0 * self.keeping.needed, 1.0),
        }[name]

    @property
    def has_objective(self) -> bool:
        return any(overrides(plugin, "objective") for plugin in self.plugins)

    def problem(
        self,
        stage: Stage,
        values: Values,
        driver: Any,
        group: Mapping[str, Any],
        folder: str,
        copied: Sequence[Bounds] = (),
    ) -> om.Problem:
        """At these ``values`` as far as they lie within bounds. A user's design variables may be ``copied`` into it."""
        model = WatchedGroup(rom=self.rom, plugins=self.plugins, **group)
        refs = {
            "diameter": np.median(self.ground.diameter),
            "joint_shift": _REACH * np.median(self.ground.drawn.lengths),
            "plate_thickness": self.ground.plate_thickness.max(initial=0.0),
        }
        for name in stage.free:
            model.add_design_var(name, *self.bounds(name), ref=refs.get(name, 1.0))
        for each in copied:
            model.add_design_var(each.name, each.lower, each.upper, indices=each.indices, flat_indices=True)
        if stage.grey and not self.has_objective:
            weights = stage.grey * self.ground.reshaped(diameter=self.least_diameter).masses / self.ground.mass
            model.add_subsystem("grey", _Cost(weights=weights), promotes_inputs=["*"]).add_objective("cost")
        elif not self.has_objective:
            model.add_objective("mass_fraction")
        model.add_constraint("stress_ks", upper=1.0)
        with plugins_blamed():
            problem = om.Problem(model, driver, reports=False, group_by_pre_opt_post=False, work_dir=folder).setup(
                mode="rev"
            )
            problem.final_setup()
        for name, value in values.items():
            problem.set_val(name, value.clip(*self.bounds(name)) if name in stage.free else value)
        return problem
