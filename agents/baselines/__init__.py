"""The hand-written policies that every report compares with, and how each is tuned.

thresholds     BDRIS-Switch-v0: the paper's test, and thresholds on the pilots' power
memory_rule    BDRIS-Switch-v0: a rule that uses what the UE remembers
tracker        BDRIS-Track-v0
panels         BDRIS-Beam-v0: the closed form, the optimiser and a random panel
site_model     what those panels learn of a site where the links or the panel are not known
estimators     better estimates of noisy links, for the site model
phase_errors   the fit of a panel's phase errors, for the site model
tuning_blocks  the blocks on which the site model is fitted and validated
"""
