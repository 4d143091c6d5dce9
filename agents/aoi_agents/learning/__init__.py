"""Training with Stable-Baselines3. Every module here but `settings` and `interrupts` is slow to import."""
