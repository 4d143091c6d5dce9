"""The envs in which every node is an agent."""
