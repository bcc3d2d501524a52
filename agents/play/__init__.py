"""Playing policies on seeded episodes of an env, which knows nothing of any one env."""
