"""The components of a ``SizingGroup``, thin over ``frames/``."""
