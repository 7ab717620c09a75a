"""Runs each benchmark in a fresh process, so that its peak memory is its own, and prints one table."""

import argparse
import math
import multiprocessing
import platform
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks import designs, grading, kernels, own_code, plates, sandwich, sizing, solves, space
from benchmarks.common import BUCKLING, WHOLE, Figures, measured
from om_cwrom.base.threads import thread_count


def plan(quick: bool) -> dict[str, Callable[[], Figures]]:
    small, medium = "l_bracket_small", "l_bracket_medium"
    main = small if quick else "l_bracket"
    sized = {
        f"sized-{name}{suffix}": partial(sizing.sized_run, name, not suffix)
        for name in sizing.CASES
        for suffix in ("", "-no-layout")
    } | {name: partial(sizing.drawn_run, name) for name in sizing.PARTS}
    solids = {
        f"space-{'tower' if seed is None else f'frame-{seed}'}": partial(space.against_calculix, seed)
        for seed in (None, *range(10))
    }
    graded = {
        "block-uniform": partial(grading.uniform, "block"),
        **{f"block-{name}": partial(grading.graded_run, "block", *changes) for name, changes in grading.BLOCKS.items()},
        **{f"graded-calculix-{number}": partial(grading.against_calculix, number) for number in range(3)},
        "block-large": partial(grading.graded_run, "block_large"),
        **{f"plates-{name}": partial(plates.against_calculix, name) for name in ("stand", "knee")},
        **{name: partial(plates.graded_part, name) for name in ("pedestal", "panel", "angle_bracket", "arch")},
        "panel-theory": sandwich.panel,
        "random-volumes": partial(plates.random_volumes, range(10)),
    }
    long = {
        "cantilever-ipopt-run": partial(designs.whole_run, "cantilever", "optimizer.name=ipopt"),
        "large-run": partial(designs.whole_run, "l_bracket_large"),
    }
    return {
        "solve": partial(solves.condensed, main),
        "monolithic": partial(solves.monolithic, small if quick else medium),
        "eigenvalue": partial(solves.eigenvalue, small if quick else medium),
        "aggregation": partial(kernels.aggregation, main),
        "limits": partial(kernels.limits, main),
        "iteration": partial(kernels.overhead, main),
        "own-code": partial(own_code.all_pieces, small if quick else medium),
        "small-jobs": designs.small_jobs,
        "run": partial(designs.whole_run, main),
        "ipopt-run": partial(designs.whole_run, main, "optimizer.name=ipopt"),
        "buckling-run": partial(designs.whole_run, main, BUCKLING),
        "pymoto": partial(designs.continuum, 40 if quick else 280),
        "sizes": partial(kernels.sizes, [small, medium] + ([] if quick else [main, "cantilever", "l_bracket_large"])),
        "sized-random": partial(sizing.random_study, range(1 if quick else 30)),
        "space-speed": partial(space.speed, "block" if quick else "block_large"),
        "space-library": space.first_library,
        "space-modes": space.convergence,
        "graded-random": partial(grading.random_study, range(1 if quick else 20)),
    } | ({} if quick else long | sized | solids | graded)


def ratios(name: str, done: dict[str, Figures]) -> Figures:
    """A benchmark's figures against those of earlier ones in this run."""

    def figure(benchmark: str, key: str) -> float:
        return float(done.get(benchmark, {}).get(key, "nan"))

    found, unit = {}, figure("solve", solves.T)
    if name == "iteration":
        found = {f"T / {key[:-4]}": unit / figure(name, key) for key in done[name] if key.endswith(" (s)")}
    elif name == "pymoto":
        found = {"pyMOTO's optimizing / our whole command": figure(name, "optimizing (s)") / figure("run", WHOLE)}
    elif name == "large-run":
        found = {"whole command / l_bracket's": figure(name, WHOLE) / figure("run", WHOLE)}
    elif name in ("run", "ipopt-run", "buckling-run", "sized-bracket", "sized-buckling"):
        found = {"whole command / T": figure(name, WHOLE) / unit}
    return {key: value for key, value in found.items() if not math.isnan(value)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"any of {', '.join(plan(False))}; by default all")
    parser.add_argument("--quick", action="store_true", help="small cases, to see that it works")
    arguments = parser.parse_args()
    if unknown := set(arguments.only) - set(plan(arguments.quick)):
        parser.error(f"there is no benchmark {unknown.pop()}")
    print(f"{platform.machine()}, {thread_count()} threads, Python {platform.python_version()}\n")
    print("| benchmark | figure | value |\n| --- | --- | --- |")
    done: dict[str, Figures] = {}
    for name, work in plan(arguments.quick).items():
        if name in (arguments.only or [name]):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                done[name] = process.submit(measured, work).result()
            for key, value in (done[name] | ratios(name, done)).items():
                print(
                    f"| {name} | {key} | {value if isinstance(value, str | int) else format(value, '.4g')} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
