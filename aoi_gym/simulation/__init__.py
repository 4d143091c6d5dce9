"""The dynamics: the law of a step, its compiled kernels, episodes, and the arrays that the kernels work on."""
