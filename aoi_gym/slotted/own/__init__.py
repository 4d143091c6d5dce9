"""Sources that users write as a step function. We list their states, and then need only tables."""
