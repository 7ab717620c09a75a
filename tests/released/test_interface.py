"""All that a release offered is still offered. Add a record for each release; change none."""

import json
from importlib.metadata import entry_points
from pathlib import Path

import pytest
from describe import describe

from support import ROOT

# Defaults that gave a wrong result. With log_alpha = 0, steps wired by hand ended at twice the stress limit.
CORRECTED = {"om_cwrom/KSAggregates/options/log_alpha"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def is_signature(value):
    return isinstance(value, dict) and bool(value) and all(isinstance(p, list) and len(p) == 2 for p in value.values())


def losses(then, now, path):
    """What a program written against ``then`` would miss in ``now``."""
    if then is None or then == "required" or path in CORRECTED:
        return
    if is_signature(then) and is_signature(now):
        old, new = ([name for name, (kind, _) in each.items() if kind in POSITIONAL] for each in (then, now))
        if new[: len(old)] != old:
            yield f"{path}: the order of arguments"
        for name, (kind, default) in now.items():
            if name not in then and default == "required" and not kind.startswith("VAR"):
                yield f"{path}: the new argument {name} is required"
        then, now = ({name: default for name, (_, default) in each.items()} for each in (then, now))
    if not (isinstance(then, dict) and isinstance(now, dict)):
        yield from [] if then == now else [f"{path}: {then} became {now}"]
        return
    for key, value in then.items():
        yield from losses(value, now[key], f"{path}/{key}".lstrip("/")) if key in now else [f"{path}/{key} is gone"]


@pytest.mark.parametrize("record", sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def test_the_released_interface_is_whole(record):
    now = json.loads(json.dumps(describe(ROOT / "pyproject.toml")))
    assert list(losses(json.loads(record.read_text(encoding="utf-8")), now, "")) == []


def test_the_comparison_sees_each_kind_of_loss():
    positional, keyword = "POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"
    then = {"f": {"a": [positional, "required"], "b": [positional, "1"]}, "g": None, "x": ["rho", [3], "m"]}
    now = {"f": {"b": [positional, "2"], "a": [positional, "0"], "c": [keyword, "required"]}, "x": ["rho", [3], "mm"]}
    assert len(list(losses(then, now, ""))) == 5


@pytest.mark.parametrize("group", ["om_cwrom.plugins", "openmdao_component", "openmdao_group", "openmdao_driver"])
def test_every_entry_point_loads(group):
    ours = [entry for entry in entry_points(group=group) if entry.dist.name == "om-cwrom"]
    assert ours
    assert all(entry.load().__name__ == entry.attr for entry in ours)
