"""The files of a result that a user may choose among."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.base.settings import Settings

PICTURES = ("problem", "densities", "frame", "stress", "buckling", "out_of_plane", "design", "convergence")
EXPORTS = {
    **{suffix: (f"design.{suffix}",) for suffix in ("vtu", "dxf", "svg", "stl", "step", "inp")},
    "png": tuple(f"{name}.png" for name in PICTURES),
    "report": ("report.html",),
}
OPTIONAL = tuple(name for names in EXPORTS.values() for name in names)
_ALWAYS = "result.json", "design.npz"


def _named(words: Any) -> tuple[str, ...] | None:
    """From kinds, such as ``"dxf"``, and from the files' own names."""
    if words is None:
        return None
    known = EXPORTS | {name: (name,) for name in OPTIONAL} | dict.fromkeys(_ALWAYS, ())
    words = [words] if isinstance(words, str) else words
    if not isinstance(words, list | tuple | set | frozenset) or not all(isinstance(word, str) for word in words):
        raise InputError(f'must be a list such as ["dxf", "report"], got {words!r}')
    for word in words:
        if word.strip().lower() not in known:
            raise InputError(f"there is no export '{word}'; {suggest(word, known)}")
    chosen = {name for word in words for name in known[word.strip().lower()]}
    return tuple(name for name in OPTIONAL if name in chosen)


class OutputSettings(Settings):
    """The ``[output]`` table. None stands for every file."""

    files: Annotated[tuple[str, ...] | None, BeforeValidator(_named)] = None
