"""Finite elements in plane stress, and for a plate that bends."""
