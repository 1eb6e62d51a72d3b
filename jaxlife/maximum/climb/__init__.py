"""One climb of the optimiser from each start, with what non-regular models need.

`ascent` runs Newton's method on the lanes of a batch. Where the support moves with the parameters, `log_barrier` keeps
a climb off its edge, and `continuation` lowers the barrier's weight to 0. `label_switching` keeps a mixture's
components in order, and discards its spikes. `Problems.climb` puts them together.
"""
