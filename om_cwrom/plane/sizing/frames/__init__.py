"""Frames of straight members: their beam model, their rules and their changes. No OpenMDAO here."""
