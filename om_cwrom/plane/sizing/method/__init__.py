"""The ``"sized"`` method: members of their own widths between nodes that move, and then their real outline."""
