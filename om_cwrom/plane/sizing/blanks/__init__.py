"""A part's drawing, the holes and edges that are held or loaded, and the lattice that is linked to them."""
