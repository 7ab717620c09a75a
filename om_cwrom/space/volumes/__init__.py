"""The solid that a lattice fills, as a closed mesh of triangles, and the files that it is read from."""
