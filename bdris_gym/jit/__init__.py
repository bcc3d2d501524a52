"""How Numba compiles the loops of the physics."""
