"""Finishing by keeping or dropping whole instances: the methods ``"verified"`` and ``"threshold"``."""
