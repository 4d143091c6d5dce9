"""A run's config: its keys, reading it, and changing it."""
