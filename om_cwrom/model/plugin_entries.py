"""The ledger's entries for the plug-ins: one for each method by which a plug-in can ask something of a design."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.core.families import numerics_of
from om_cwrom.core.model import Analysis
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import AnyStructure, NoInstances
from om_cwrom.core.verdict import Verdict
from om_cwrom.model.ledger import Entry, Measure, NoMeaning, Shown, Unevaluable
from om_cwrom.model.plugin import METHODS, Plugin, PluginError, blamed, labelled, overrides, restrictions_of

_TWINS = {"setup": "setup_sizing", "setup_sizing": "setup"}  # by the contract, they state the same limits
_NOT_IN_A_MODEL = {
    "setup": "no LatticeGroup of this design has its setup",
    "steps": "no LatticeGroup of this design has its steps",
    "setup_sizing": "it states limits in setup_sizing, which only a sized design can be held to; give it a setup too",
}


class Hosted(NamedTuple):
    """A plug-in's method has been called on a model whose statements are in the ledger, and it may have ``added``
    a constraint, an objective, or a component that drives a load or a property.
    """

    label: str
    method: str
    added: bool


def is_listed(label: str, method: str, hosted: Collection[Hosted]) -> bool:
    """Whether what this method states is in the ledger, from a model that has it or has its twin."""
    own = any((each.label, each.method) == (label, method) for each in hosted)
    return own or Hosted(label, _TWINS.get(method, ""), True) in hosted


def plugin_entries(plugins: Sequence[Plugin], ground: AnyStructure, hosted: Collection[Hosted]) -> Iterator[Entry]:
    for label, plugin in labelled(plugins):
        entry, methods = Entry(label, label), [method for method in METHODS if overrides(plugin, method)]
        if not methods:
            yield replace(entry, why=f"it has none of a plug-in's methods, which are {', '.join(METHODS)}")
        if "check" in methods:
            yield replace(entry, measure=check_of(label, plugin), steers=True)
        for restriction in restrictions_of([plugin], ground):  # the search obeys these without measuring
            shown = Shown.NEVER if "check" in methods else Shown.ALWAYS
            yield replace(entry, measure=partial(obeyed, restriction), shown=shown)
        for method, why in _NOT_IN_A_MODEL.items():
            if method in methods and not is_listed(label, method, hosted):
                yield replace(entry, why=why)


def check_of(label: str, plugin: Plugin) -> Measure:
    return partial(_check, label, plugin)


def _check(label: str, plugin: Plugin, analysis: Analysis) -> Verdict:
    try:
        with blamed(label):
            verdict = plugin.check(analysis)
            if not isinstance(verdict, Verdict | None):
                raise TypeError(f"check must return a Verdict, got {verdict!r}")
            if verdict is not None and not (isinstance(verdict.value, Real) and isinstance(verdict.limit, Real)):
                verdict = replace(verdict, value=_number(verdict.value), limit=_number(verdict.limit))
    except PluginError as error:
        if isinstance(error.__cause__, SolveError):  # which is this design's fault, not the plug-in's
            raise Unevaluable(str(error.__cause__)) from error
        if isinstance(error.__cause__, NoInstances):
            raise NoMeaning(f"its check reads source, and {error.__cause__}") from error
        raise
    if verdict is None:
        raise NoMeaning("its check returned no Verdict")
    return verdict


def _number(value: object) -> float:
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":  # type: ignore[arg-type]
        raise TypeError(f"a Verdict's value and its limit must each be one real number, got {value!r}")
    return float(np.asarray(value).item())


def objective_of(label: str, plugin: Plugin, analysis: Analysis) -> float:
    with blamed(label):
        if not (value := float(plugin.objective(analysis))) > 0:  # type: ignore[arg-type]
            raise InputError(f"its objective must be positive, got {value:g}")
    return value


def obeyed(restriction: Restriction, analysis: Analysis) -> Verdict:
    """How many parts a design wrongly has or lacks."""
    try:
        return numerics_of(analysis.structure).breaches(restriction, analysis.structure)
    except NoInstances as error:
        raise NoMeaning(str(error)) from error
