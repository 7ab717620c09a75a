"""The ``"threshold"`` method: the paper's recipe."""
