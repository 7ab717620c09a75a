"""How many there are of each thing, in plane stress on triangles."""

DIRECTIONS = 2  # of a point, a displacement or a force: x and y
STRESSES = 3  # components: xx, yy and xy
RIGID_MOTIONS = 3  # two slides and a turn
CORNERS = DIRECTIONS + 1  # vertices of an element
