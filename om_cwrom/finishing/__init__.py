"""From relaxed densities to a solid structure."""
