"""Damaged copies of a stored file."""

import numpy as np

import om_cwrom as cw

# Centres that are sound in themselves are those of another structure.
ELSEWHERE = [("centres", "negative")]
# These values could have been stored.
POSSIBLE = {
    "zero": {"rho", "stubs", "log_alpha", "history", "finished", "trials", "frame_ring_radii"},
    "negative": {"log_alpha", "history", "trials"},
    "short": {"history", "log_alpha"},
    "missing": {"made_for", "inputs"},
}


def damaged(values):
    yield "missing", None
    yield "text", np.full(values.shape, "x")
    yield "another dimension", values[None]
    yield "complex", np.ones(values.shape, complex)
    yield "NaN", np.full(values.shape, np.nan)
    if values.ndim:
        yield "short", values[:-1]
        yield "one number", values.flat[0]
    if values.dtype.kind == "U":
        yield from (("other JSON", text) for text in ("[1]", "null", "7"))
        yield "torn", str(values)[:-1]
        return
    yield "zero", np.zeros_like(values)
    if values.dtype.kind in "if":
        yield "negative", -np.abs(values) - 2
    if values.dtype.kind == "f":
        for name, value in (("one NaN", np.nan), ("one infinity", np.inf)):
            yield name, np.where(np.arange(values.size).reshape(values.shape) == 0, value, values)
    else:
        yield "fractions", values + 0.5


def each_damage(source, target):
    """Write each damaged copy in turn, and yield what was done to it."""
    arrays = dict(np.load(source))
    for key, values in arrays.items():
        for how, changed in damaged(values):
            if key not in POSSIBLE.get(how, ()):
                np.savez(target, **{name: each for name, each in (arrays | {key: changed}).items() if each is not None})
                yield key, how


def unnoticed(source, read, fair=()):
    missed = []
    for damage in each_damage(source, source.name):
        try:
            read()
            message = "it was read"
        except cw.InputError as error:
            message = str(error)
        except Exception as error:
            message = repr(error)
        if f"{source.name} is damaged" not in message and damage not in fair:
            missed.append((*damage, message))
    return missed
