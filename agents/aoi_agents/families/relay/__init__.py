"""What belongs to a `Scenario`: its baselines, the features of its networks, its report and the paper's figures."""
