"""The agents, features and report of each kind of task, a folder each."""
