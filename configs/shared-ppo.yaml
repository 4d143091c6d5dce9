# An example of a learner for many sources: one network acts for each of them, and learns from the one reward.
format: 6
env: AoI/ManyFading-v0
algorithm: learners/shared_ppo.py:learn
name: shared-ppo
mode: sampled # by arg-max, equal sources would all send at once
total_steps: 512_000 # 500 rollouts. A step is one slot of one env, in which each of 64 sources decides
num_envs: 64
validation:
  episodes: 32
