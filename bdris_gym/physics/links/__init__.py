"""The three links: BS to user (h), BS to panel (H1) and panel to user (h2).

channels   the arrays that hold them, wherever they came from
geometry   a ray's path loss, delay and steering vector
rician     the paper's model: a ray plus scattering
motion     where the user walks, and when its direct path is blocked
streams    the random numbers of an episode
"""
