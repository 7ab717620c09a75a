"""What is read: case files, DXF outlines and Gmsh meshes."""
