# An example of a learner of your own: PPO in plain torch. docs/own-agent.md explains how it is run.
format: 2
env: AoI/TwoHop-v0
algorithm: learners/torch_ppo.py:learn
name: torch-ppo
total_steps: 3e6
num_envs: 256
