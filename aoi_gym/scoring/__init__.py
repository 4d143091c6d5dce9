"""Playing any policy on shared episodes, and the statistics of its score."""
