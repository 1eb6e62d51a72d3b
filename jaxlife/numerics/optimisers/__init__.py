"""The two local optimisers. Both maximise a function within a kernel, and neither knows any model.

`newton` is Newton's method in a trust region, which every fit uses. `bfgs` is a rescue for where that has stalled. One
run of an optimiser from one start is called a *climb*.
"""
