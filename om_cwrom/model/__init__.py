"""The group, the plug-in contract, and what a design is required to meet."""
