"""The paper's recipe, "verified" and "sized" on the same problems."""

import subprocess
import sys
import tempfile
from dataclasses import dataclass

from cells import evaluations, final_peak
from recipe import Recipe, threshold_of
from rows import Job, Row
from study import CASES, Study

import om_cwrom as cw

METHODS = {"threshold": "the paper's recipe", "verified": '`"verified"`', "sized": '`"sized"`'}


@dataclass(frozen=True)
class Finished(Job):
    """The paper's recipe, or else the command with MMA and its other defaults."""

    method: str = "threshold"

    def recipe(self) -> Recipe:
        return self.sibling(Recipe, drop_below=threshold_of(self.case))

    def measure(self) -> Row:
        with tempfile.TemporaryDirectory() as folder:
            if self.method == "threshold":
                self.recipe().design().save(folder, files=[])
                run = self.recipe().stored()
            else:
                self._run(folder)
                run = cw.load_result(folder)["optimizer"]
                run["ending"] = "converged" if run["converged"] else "stopped"
            result = cw.load_result(folder)
        design = result["design"]
        return {key: run[key] for key in ("ending", "evaluations")} | {
            "kilograms": design["mass"],
            "final_mass": design["mass_fraction"],
            "final_peak": result["mesh"]["max_stress"],
            "buckling_factor": design["buckling_factor"],
            "status": result["status"],
        }

    def _run(self, folder: str) -> None:
        settings = ["optimizer.name=mma", f"finish.method={self.method}", "output.files=[]"]
        settings += [f"optimizer.max_iterations={self.cap}", "finish.effort=0.05"] if self.cap else []
        command = [sys.executable, "-m", "om_cwrom", "run", str(self.case), f"--out={folder}"]
        done = subprocess.run([*command, *(f"--set={line}" for line in settings)], capture_output=True, text=True)
        if done.returncode not in (0, 3):
            raise RuntimeError(done.stderr)


if __name__ == "__main__":
    study = Study(__doc__)
    others = ["l_bracket.toml", "cantilever.toml"] if study.is_default else []
    cases = [study.case, *(CASES / name for name in others)]
    jobs = [study.job(Finished, case, method=method) for case in cases for method in METHODS]
    study.rows([job.recipe() for job in jobs])
    study.write(
        "methods",
        ["case", "method", "evaluations", "mass", "of the lattice", "peak", "buckling factor"],
        [
            [
                f"`{job.case.stem}`" * (job.method == "threshold"),
                METHODS[job.method],
                evaluations(row),
                f"{row['kilograms']:#.3g} kg",
                f"{row['final_mass']:.1%}",
                final_peak(row),
                "" if row["buckling_factor"] is None else f"{row['buckling_factor']:.2g}",
            ]
            for job, row in zip(jobs, study.rows(jobs), strict=True)
        ],
    )
