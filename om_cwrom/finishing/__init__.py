"""From relaxed densities to a solid design. Each method has a subpackage."""
