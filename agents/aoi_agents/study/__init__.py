"""Many runs from one grid: planning them, running them here or on a cluster, and summing them up."""
