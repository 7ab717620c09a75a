"""Errors, sizes and speed-ups of the reduced models, at the p = 15 optima and after post-processing."""

from dataclasses import dataclass

from recipe import Recipe, peak_inside
from rows import Job, Row
from study import Study

import om_cwrom as cw
from om_cwrom.core.compare import solve_seconds

BASES = {f"POD {100 * energy:g}%": {"basis": "pod", "energy": energy} for energy in (0.99, 0.999, 0.9999)}
BASES["default"] = {}
ERRORS = {
    "relaxed_max_stress": "optimum: peak",
    "relaxed_inside": "peak inside",
    "relaxed_stress_l2": "stress",
    "relaxed_displacement_l2": "displacement",
    "final_max_stress": "final: peak",
    "final_stress_l2": "stress",
    "final_displacement_l2": "displacement",
}
# The worst of its six runs. It reads peaks inside the elements.
PAPERS = [
    ["paper, 99%", "44,214", 224, "", "176.95%", "48.38%", "30.97%", "197.87%", "21.24%", "55.57%"],
    ["paper, 99.9%", "53,056", 151, "", "6.42%", "4.46%", "4.18%", "13.06%", "3.22%", "5.21%"],
    ["paper, 99.99%", "70,740", 60, "", "4.03%", "3.05%", "2.83%", "-0.90%", "2.71%", "5.04%"],
]


@dataclass(frozen=True)
class Errors(Job):
    regions: int = 10

    def measure(self) -> Row:
        design = self.sibling(Recipe, regions=self.regions).design()
        exact, row = design.rom.full_order().analyze(design.rho), {}
        for name, basis in BASES.items():
            rom = cw.ReducedModel(design.rom.structure, **basis)
            relaxed = rom.analyze(design.rho)
            errors = {
                "relaxed": cw.rom_errors(relaxed, exact) | {"inside": peak_inside(relaxed) / peak_inside(exact) - 1},
                "final": cw.rom_errors(rom.on(design.structure).analyze(), design.analysis),
            }
            row |= {f"{name} {stage}_{key}": value for stage in errors for key, value in errors[stage].items()}
        return row


@dataclass(frozen=True)
class Speed(Job):
    """Assembling, factoring and solving on one core, against the same at full order."""

    def measure(self) -> Row:
        ground, row = self.ground(), {}
        full = solve_seconds(cw.ReducedModel(ground, basis="full"), 3)
        for name, basis in BASES.items():
            rom = cw.ReducedModel(ground, **basis)
            row |= {f"{name} unknowns": rom.size, f"{name} speed_up": full / solve_seconds(rom, 9)}
        return row


if __name__ == "__main__":
    study = Study(__doc__, "l_bracket.toml", regions="5,10,25")
    optima = study.rows([study.job(Recipe, regions=n) for n in study.options.regions])
    rows = study.rows(
        [study.job(Errors, regions=row["regions"]) for row in optima if row["ending"] != "no convergence"]
    )
    (speed,) = study.rows([study.job(Speed)])  # by itself, since it is timed
    table = [
        [name, f"{speed[f'{name} unknowns']:,}", f"{speed[f'{name} speed_up']:.0f}"]
        + [f"{max((row[f'{name} {key}'] for row in rows), key=abs):.2%}" for key in ERRORS]
        for name in BASES
    ]
    study.write("rom_errors", ["basis", "unknowns", "speed-up", *ERRORS.values()], table + PAPERS)
