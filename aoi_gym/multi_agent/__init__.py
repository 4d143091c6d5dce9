"""The envs with several agents."""
