"""The paper's protocols, which serve one user and pay for their pilots.

protocols       each protocol, from channels to throughput: start here
radio           what the BS, the panel and the user agree on beforehand
beam_training   the sweeps of Phase 1 and Phase 2, and the effective throughput
detection       the Neyman-Pearson test, and Algorithm 1
codebooks       the codewords that Phase 2 sweeps
estimation      least squares, for the always-ON protocol
alternating     the beam and the panel that it then chooses
memory          what the UE remembers of both phases, under the key ue_memory
tracking        Phase 2 with a memory, for BDRIS-Track-v0
probing         pilots on any beam and any setting of the panel, for many blocks at once
steered         the settings of BDRIS-Probe-v0, their gains and the derivatives of those
own_protocol    the link through which a user's own protocol sends them
"""
