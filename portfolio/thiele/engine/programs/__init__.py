"""From a product on a basis to programs: the equations of `thiele_kernels.markov`, in their order."""
