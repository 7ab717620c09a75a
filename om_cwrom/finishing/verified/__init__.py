"""The ``"verified"`` method: a seeded search for the best design that meets every requirement."""
