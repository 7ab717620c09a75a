"""The tables of a space case, and the 3MF beam lattices that they may name."""
