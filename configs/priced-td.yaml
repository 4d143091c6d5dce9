# An example of a learner that uses the structure of a slotted network's reward: each source learns from its own age.
format: 6
env: AoI/ManyFading-v0
algorithm: learners/priced_td.py:learn
name: priced-td
total_steps: 600_000 # A step is one slot of one env, in which each of 64 sources decides
num_envs: 16
validation:
  episodes: 32
