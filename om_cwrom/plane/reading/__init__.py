"""Plane structures from a case's tables, from a script and from Gmsh meshes."""
