"""Runs each benchmark in a fresh process, so that its peak memory is its own, and prints one table."""

import argparse
import multiprocessing
import platform
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks import designs, kernels, sizing, solves
from benchmarks.common import Figures, measured
from om_cwrom.base.threads import thread_count

T = "T: full-order assemble, factor and solve (s)"
WHOLE = "whole process (s)"


def plan(quick: bool) -> dict[str, Callable[[], Figures]]:
    small, medium = "l_bracket_small", "l_bracket_medium"
    main = small if quick else "l_bracket"
    sized = {
        f"sized-{name}{suffix}": partial(sizing.sized_run, name, not suffix)
        for name in sizing.CASES
        for suffix in ("", "-no-layout")
    } | {name: partial(sizing.drawn_run, name) for name in sizing.PARTS}
    return {
        "solve": partial(solves.condensed, main),
        "monolithic": partial(solves.monolithic, small if quick else medium),
        "aggregation": partial(kernels.aggregation, main),
        "iteration": partial(kernels.overhead, main),
        "run": partial(designs.whole_run, main),
        "pymoto": partial(designs.continuum, 40 if quick else 280),
        "sizes": partial(kernels.sizes, [small, medium] + ([] if quick else [main, "cantilever", "l_bracket_large"])),
        "sized-random": partial(sizing.random_study, range(1 if quick else 30)),
    } | ({} if quick else {"large-run": partial(designs.whole_run, "l_bracket_large")} | sized)


def ratios(name: str, done: dict[str, Figures]) -> Figures:
    """A benchmark's figures against those of earlier ones in this run."""

    def figure(benchmark: str, key: str) -> float:
        return float(done.get(benchmark, {}).get(key, "nan"))

    found = {
        "iteration": {"T / iteration": figure("solve", T) / figure(name, "run_model + compute_totals (s)")},
        "run": {"whole process / T": figure(name, WHOLE) / figure("solve", T)},
        "pymoto": {"pyMOTO's optimizing / our whole process": figure(name, "optimizing (s)") / figure("run", WHOLE)},
    }
    return {key: value for key, value in found.get(name, {}).items() if value == value}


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
            start = time.perf_counter()
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                done[name] = process.submit(measured, work).result()
            if name.endswith("run"):
                done[name][WHOLE] = time.perf_counter() - start
            for key, value in (done[name] | ratios(name, done)).items():
                print(
                    f"| {name} | {key} | {value if isinstance(value, str | int) else format(value, '.4g')} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
