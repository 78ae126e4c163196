"""The PyMC side: the distribution, the kernels as Ops, and the model builder."""
