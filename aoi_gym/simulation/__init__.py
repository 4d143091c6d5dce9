"""The dynamics: the grid of steps, episodes and their seeds, the compiled step, and the arrays that it works on."""
