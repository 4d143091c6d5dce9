# Age against the rate of energy, with a heuristic from a file: aoi-gym benchmark --config sweep-rate.yaml
format: 2
envs: [AoI/Fading-v0]
policies: [policies/heuristic.py:patient, random, max-weight]
sweep:
  scenario.kinds.rate: [0.05, 0.1, 0.2, 0.4, 0.8]
