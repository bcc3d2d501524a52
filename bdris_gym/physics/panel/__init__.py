"""The panel's matrix Θ, whoever it serves.

unitary   what a lossless panel can apply
wiring    which elements are connected, and so which Θ an action stands for
faults    how a real panel departs from the Θ that it is asked for
"""
