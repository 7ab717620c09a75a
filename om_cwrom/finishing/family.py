"""All that a family offers: its numerics, its case file, its methods and its exports."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from om_cwrom.base.arrays import Arrays, Rule
from om_cwrom.core.families import FAMILIES, Numerics, family_with
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.tables import CaseTables, FinishSettings, OutputSettings
from om_cwrom.finishing.judging import Inspection
from om_cwrom.finishing.method import Method
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.finishing.writer import Writer
from om_cwrom.model.requirements import Requirements


@dataclass(frozen=True, kw_only=True)
class Family(Numerics):
    tables: type[CaseTables]
    finish: type[FinishSettings]
    output: type[OutputSettings]
    methods: Mapping[str, Method]
    method_for: Callable[[Any, Any], str]  # for a ground structure and settings: the one that is asked for, or must be
    # By the type of a design's structure.
    inspections: Mapping[type, Inspection]
    writers: Mapping[type, type[Writer]]
    # The ground structure judged as it is, and a design judged from the arrays of its file, which obey the rules.
    uncut: Callable[[Requirements], Outcome]
    restored: Callable[[Requirements, Arrays, Path], Outcome]
    array_rules: Mapping[str, Rule]
    # Of a ground structure: plain data that fix its shape, for the digest, and its picture.
    geometry: Callable[[Any], list]
    write_problem: Callable[[Any, Path], None]


def family_of(structure: AnyStructure) -> Family:
    return family_with(structure.directions)


def families() -> list[Family]:
    return [family_with(directions) for directions in FAMILIES]


def method_of(ground: AnyStructure, settings: FinishSettings) -> Method:
    family = family_of(ground)
    return family.methods[family.method_for(ground, settings)]
