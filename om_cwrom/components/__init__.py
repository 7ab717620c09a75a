"""The OpenMDAO components, one a file."""
