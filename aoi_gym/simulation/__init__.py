"""The dynamics: a plain reference step, its compiled kernels, episodes, and the arrays that the kernels work on."""
