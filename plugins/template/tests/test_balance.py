from my_cwrom_plugin import Balance

import om_cwrom as cw


def test_the_derivatives():
    structure = cw.build_lattice(
        cw.Material(youngs_modulus=70e9, poisson_ratio=0.3, stress_limit=2e8, density=2700, thickness=0.01),
        outline=[[0, 0], [0.2, 0], [0.2, 0.1], [0, 0.1]],
        pitch=0.1,
        strut_width=0.0125,
        supports=[cw.Support(within=[[0, 0], [0, 0.1]], side="left")],
        loads=[cw.Load(within=[[0.2, 0.1], [0.2, 0.1]], side="top", force=[0, -1000])],
    )
    cw.assert_partials(Balance(max=0.1), cw.ReducedModel(structure))
