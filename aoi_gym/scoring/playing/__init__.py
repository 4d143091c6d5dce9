"""Playing a policy on episodes: in the user's own loop, or in ours, through their wrappers."""
