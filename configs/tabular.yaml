# An example of a learner of your own: differential Q-learning on a table. docs/own-agent.md explains how it is run.
format: 2
env: AoI/TwoHop-v0
algorithm: learners/tabular.py:learn
total_steps: 2e7
num_envs: 256
