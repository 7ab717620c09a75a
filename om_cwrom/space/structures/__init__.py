"""What goes where: cells, feet, supports and loads, and what makes a lattice unsound."""
