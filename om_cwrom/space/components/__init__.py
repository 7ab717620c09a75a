"""The OpenMDAO components and the plug-in that only a space lattice has."""
