"""BDRIS-Beam-v0: its record and its baselines.

panels         the closed form, the optimiser and a random panel
site_model     what those panels learn of a site where the links or the panel are not known
estimators     better estimates of noisy links, for the site model
phase_errors   the fit of a panel's phase errors, for the site model
tuning_blocks  the blocks on which the site model is fitted and validated
"""
