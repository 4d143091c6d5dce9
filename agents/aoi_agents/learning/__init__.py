"""Training: model selection for any learner, and Stable-Baselines3's learners, whose modules are slow to import."""
