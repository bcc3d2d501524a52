"""A panel that serves several users on known links, as in BDRIS-Beam-v0.

reward        from an action to the users' rates, and the gradient back: start here
precoders     what the BS sends, and the rates that result
optimiser     the best panel that we can find, for each wiring
search        how many restarts to make, and when to stop
starts        where a local search starts
local_search  one local search of the reward
"""
