# An example of a learner of your own: PPO in plain torch. docs/own-agent.md explains how it is run.
format: 2
env: AoI/TwoHop-v0
algorithm: learners/torch_ppo.py:learn
name: torch-ppo
total_steps: 2_998_272 # 183 rollouts
num_envs: 256
rewards:
  scale: 0.3
