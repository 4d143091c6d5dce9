"""With only the past known: the Markov chain, its optima, and a policy's exact value."""
