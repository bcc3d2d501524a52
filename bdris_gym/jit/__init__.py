"""How Numba compiles the loops of the physics, and keeps their machine code."""
