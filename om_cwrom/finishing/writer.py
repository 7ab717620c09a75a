"""What the output folder and the report must be told of each kind of design."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from om_cwrom.base.display import place, vector
from om_cwrom.core.conditions import DEFAULT_CASE
from om_cwrom.finishing.design import Design

Summary = dict[str, Any]
Line = tuple[str, str]
_PLACE_DIGITS = 4
TYPED_DIGITS = 6  # of what the user stated, which is not rounded like a result


class Table(NamedTuple):
    heading: str
    note: str
    heads: Sequence[str]
    rows: Iterable[Sequence[object]]


class Words(ABC):
    """A result in words. All of it is read from ``summary``, which has the contents of result.json.

    ``buckling`` names each way of buckling in there. ``when_met`` has, by a check's unit, words in place of its value.
    """

    buckling: ClassVar[Mapping[str, str]] = {"buckling": "buckling factor"}
    when_met: ClassVar[Mapping[str, str]] = {}
    analysis = "A finite element analysis of the finished part"
    whole = "the uncut structure"
    optimization = "layout"

    def __init__(self, summary: Summary) -> None:
        self.summary = summary

    @abstractmethod
    def material(self) -> Line:
        """In one line, for the command."""

    @abstractmethod
    def theory(self) -> tuple[str, str]:
        """What the stresses assume, and what the buckling factors do."""

    @abstractmethod
    def conditions(self) -> Iterator[Line]:
        """How each support and each load acts."""

    @abstractmethod
    def part(self) -> Iterator[Line]:
        """Its mesh, and those of its figures that are neither a requirement's nor a load case's."""

    @abstractmethod
    def reactions(self) -> tuple[Table, list[Line]]:
        """For the report, and a line for each support for the command."""

    @abstractmethod
    def pictures(self) -> Mapping[str, tuple[str, str]]:
        """By the stem of its file, each picture's heading and note."""

    @abstractmethod
    def lattice(self) -> Iterator[Line]:
        """The one that the layout started from."""

    def tables(self) -> Iterator[Table]:
        return iter(())


class Writer(ABC):
    """A family has one for each type of structure that its methods make. It lives while one result is written."""

    words: ClassVar[type[Words]]

    def __init__(self, design: Design, output: Any) -> None:
        """``output`` has its family's ``[output]`` table."""
        self.design, self.output = design, output

    @staticmethod
    @abstractmethod
    def require_exports(files: Collection[str]) -> None:
        """Refuse those that were asked for by name, and that such a design cannot have."""

    @abstractmethod
    def largest_displacement(self, case: int) -> tuple[float, np.ndarray]:
        """In metres, and where it is."""

    @abstractmethod
    def add_figures(self, summary: Summary) -> None:
        """Add its own to the contents of result.json."""

    def viewer(self) -> str:
        """A piece of HTML for the report, which needs no other file."""
        return ""

    @abstractmethod
    def export(self, path: Path, summary: Summary, history: np.ndarray | None) -> None:
        """Write the file of this name, if the design has one."""


def case_name(summary: Summary, name: str) -> str:
    """Empty for the only load case, unless the user named it."""
    return "" if summary["model"]["cases"] == [DEFAULT_CASE] else name


def result_place(at: Any) -> str:
    """Where a result was found, to a precision that suits it."""
    return place([round(x, 9) for x in at], named=True, digits=_PLACE_DIGITS + 1)


def load_lines(summary: Summary, applied: Callable[[dict[str, Any]], str]) -> Iterator[Line]:
    """For each load, of which ``applied`` says how it acts, and each body force."""
    problem = summary["problem"]
    for number, load in enumerate(problem["loads"], 1):
        case = case_name(summary, load["case"])
        yield f"load {number}" + f" (case {case})" * bool(case), applied(load)
    for body in problem["body_forces"]:
        case = case_name(summary, f"case {body['case']}" if body["case"] else "every case")
        acceleration = vector(body["acceleration"], "m/s²", TYPED_DIGITS)
        yield "body force" + f" ({case})" * bool(case), f"All its mass is pulled at {acceleration}."
