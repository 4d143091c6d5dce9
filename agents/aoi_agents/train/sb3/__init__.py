"""The built-in learners, on Stable-Baselines3."""
