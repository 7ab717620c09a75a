"""OpenMDAO drivers, and the loop that runs them."""
