# An example of a learner for many sources: one network scores each of them. docs/leaderboard.md has its results.
format: 4
env: AoI/ManySource-v0
algorithm: learners/shared_sarsa.py:learn
name: shared-sarsa
total_steps: 1_024_000 # 500 rollouts
num_envs: 64
