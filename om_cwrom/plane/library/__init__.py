"""Offline: shapes, meshes, condensation, port bases and their cache."""
