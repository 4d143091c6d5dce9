"""The Gymnasium env, the vector envs and the PettingZoo env, for any kind of task."""
