# What the built-in learners' help is worth to a learner of your own: aoi-gym benchmark --config fair-race.yaml
format: 2
configs: [torch-ppo.yaml]
seeds: [0, 1, 2]
sweep:
  hyperparameters.shaped: [false, true]
  hyperparameters.features: [false, true]
