"""The names that the code gives to things, as a reader would say them."""

import re
from collections.abc import Collection, Mapping
from typing import Any

_STRESS = re.compile(r"(?:\w+\.)*stress_(?:ks|usage)\b")
_OF_A_PLUGIN = re.compile(r"(?:\w+\.)*?([a-z]\w*?)(_out_of_plane)?\.(?:usage|limit|budget)")
_REPEATED = re.compile(r"(\w+)_(\d+)")
_TABLE = re.compile(r"\b(support|load|probe|constraint)s\[(\d+)\](?:\.\w+)?")
_DOTTED = re.compile(r"\w+(?:\.\w+)*")


def driver_in_words(driver: str) -> str:
    """From the name of its class. The commands run no others."""
    return {"MMADriver": "MMA", "LagrangianDriver": "the method of multipliers"}.get(driver, "Ipopt")


def ending_in_words(counts: Mapping[str, Any]) -> str:
    """Of an optimizer. The verdict does not depend on it."""
    evaluations = f"after {counts['evaluations']:,} evaluations"
    if counts["converged"]:
        return f"converged {evaluations}"
    return f"stopped {evaluations}, before it had converged, so a longer run may find a better design"


def check_in_words(name: str, names: Collection[str]) -> str:
    """``names`` are those of all the design's requirements. One that the user gave stays as it is."""
    if _STRESS.fullmatch(name):
        return "stress constraint"
    if (own := _OF_A_PLUGIN.fullmatch(name)) and own[1] in names:
        return f"{check_in_words(own[1], names)} constraint" + " out of the plane" * bool(own[2])
    if (repeated := _REPEATED.fullmatch(name)) and repeated[1] in names:
        return f"{repeated[1]} {repeated[2]}"
    return name


def sentence_in_words(sentence: str, names: Collection[str]) -> str:
    """A failure or a warning. Supports and loads are counted from 1, as in the report's tables."""
    counted = _TABLE.sub(lambda found: f"{found[1]} {int(found[2]) + 1}", sentence)
    return _DOTTED.sub(lambda found: check_in_words(found[0], names) if found[0] in names else found[0], counted)
