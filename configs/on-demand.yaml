# A learner on 64 sources of your own: aoi-gym benchmark --config on-demand.yaml
format: 2
configs: [shared-ppo.yaml]
seeds: [0, 1, 2]
set: {hyperparameters: {gamma: 0.99, gae_lambda: 0.95, learning_rate: 0.03}} # tuned on validation episodes
envs:
  64 on-demand sources:
    sources: 64
    channels: 4
    kinds:
      - {model: models/on_demand.py:OnDemand, request: 0.15, rate: 0.05}
      - {model: models/on_demand.py:OnDemand, request: 0.15, rate: 0.2}
      - {model: models/on_demand.py:OnDemand, request: 0.6, rate: 0.05}
      - {model: models/on_demand.py:OnDemand, request: 0.6, rate: 0.2}
