# An example of a learner with a memory: PPO with a GRU, in plain torch. It has the budget of ppo-stacked.yaml.
format: 2
env: AoI/TwoHopHidden-v0
algorithm: learners/recurrent_ppo.py:learn
name: recurrent-ppo
total_steps: 9_830_400 # 300 rollouts
num_envs: 1024
validation:
  episodes: 512
rewards:
  scale: 0.03
