# Age against the error rate, with sources of your own: aoi-gym benchmark --config sweep-harq.yaml
format: 2
envs:
  - {kinds: [{model: models/harq.py:Harq}], sources: 16, channels: 2}
policies: [index, myopic]
sweep:
  scenario.kinds.error: [0.1, 0.3, 0.5, 0.7, 0.9]
