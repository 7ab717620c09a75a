"""The material, supports and loads, and the contract: what a structure, a reduced model and an analysis offer."""
