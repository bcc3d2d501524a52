"""The environments. A `Game` holds the rules; the single and vector envs are shells around it."""
