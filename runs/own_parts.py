"""A frame of the user's own parts, meshed from polygons."""

import shapely

import om_cwrom as cw

# A cross with rounded inside corners, and a link with a slot. Lengths are in metres.
arms = shapely.box(-0.06, -0.01, 0.06, 0.01) | shapely.box(-0.01, -0.06, 0.01, 0.06)
cross = cw.mesh_component(
    arms.buffer(0.01).buffer(-0.01) & shapely.box(-0.04, -0.04, 0.04, 0.04),
    {
        "right": [(0.04, -0.01), (0.04, 0.01)],
        "top": [(-0.01, 0.04), (0.01, 0.04)],
        "left": [(-0.04, -0.01), (-0.04, 0.01)],
        "bottom": [(-0.01, -0.04), (0.01, -0.04)],
    },
    name="cross",
)
link = cw.mesh_component(
    shapely.box(0.04, -0.01, 0.12, 0.01) - shapely.LineString([(0.065, 0), (0.095, 0)]).buffer(0.004),
    {"start": [(0.04, -0.01), (0.04, 0.01)], "end": [(0.12, -0.01), (0.12, 0.01)]},
    name="link",
)

nodes = [(0.16 * i, 0.16 * j) for i in range(4) for j in range(3)]
instances = [cw.Instance(component=cross, at=node) for node in nodes]
instances += [cw.Instance(component=link, at=(x, y)) for x, y in nodes if x < 0.4]
instances += [cw.Instance(component=link, at=(x, y), rotate=90) for x, y in nodes if y < 0.3]
steel = cw.Material(
    youngs_modulus="210 GPa", poisson_ratio=0.3, stress_limit="250 MPa", density=7850, thickness="10 mm"
)
structure = cw.build_assembly(
    steel,
    instances,
    supports=[cw.Support(within=[[-0.04, 0], [-0.04, 0.32]])],
    loads=[cw.Load(within=[[0.48, 0.36], [0.48, 0.36]], force=[0, "-2 kN"])],
)

# With so few parts the search needs no optimum to start from.
design = cw.finish(cw.ReducedModel(structure), rho=1.0)
design.save("results/own_parts")
print(design)
