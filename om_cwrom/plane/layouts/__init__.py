"""The designs that keep or drop instances of a ground structure, and the ideal truss in it."""
