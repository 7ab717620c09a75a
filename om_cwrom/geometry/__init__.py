"""What both families draw on: outlines, triangles and drawings."""
