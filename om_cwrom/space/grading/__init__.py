"""The finishing methods of a space lattice."""
