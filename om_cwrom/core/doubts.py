"""Values that are possible, but far more likely to have been typed in the wrong unit."""

from collections.abc import Iterable

from om_cwrom.base.errors import warn_of_input
from om_cwrom.core.conditions import Material


def of_material(material: Material) -> list[str]:
    strain = material.stress_limit / material.youngs_modulus
    lines = []
    if not 1e6 <= material.youngs_modulus <= 2e12:
        lines.append(f"material.youngs_modulus: {material.youngs_modulus:g} Pa is unlike any solid.")
    elif not 1e-5 <= strain <= 0.2:
        lines.append(f"material.stress_limit: it is {strain:.2g} times Young's modulus.")
    if not 30 <= material.density <= 25_000:
        lines.append(f"material.density: {material.density:g} kg/m**3 is unlike any solid.")
    return lines


def of_load(index: int, traction: float, material: Material, what: str, key: str = ".force") -> list[str]:
    """``traction`` is its force over the area of ``what`` it acts on."""
    share = traction / material.stress_limit
    return [] if 3e-4 <= share <= 10 else [f"loads[{index}]{key}: it stresses its {what} to {share:.2g} of the limit."]


def warn_of_units(lines: Iterable[str]) -> None:
    for line in lines:
        warn_of_input(f"{line} Check the unit: a bare number is SI, unless the case file's [units] says otherwise.", 5)
