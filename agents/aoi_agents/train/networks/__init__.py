"""The input features and the forward pass of the built-in learners' networks."""
