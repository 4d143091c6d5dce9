"""What every kind of task shares: the base of tasks and simulators, a batch of episodes, and actions."""
