"""Frames of straight members: their beam model, their layout, and their real outline. Without OpenMDAO."""
