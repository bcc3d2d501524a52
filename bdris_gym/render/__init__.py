"""Pictures of an episode. The envs import this only when given a `render_mode`."""
