"""Decide whether the best point of a search is a maximum, lies on a ridge, or is on the way to a boundary.

`classify` makes the decision. It uses `ridges` to find parameters that are not identified, `profile_walk` to follow the
profile of each coordinate, and `valley_search` to look for a remote maximum before a boundary is accepted. `nonregular`
adds the outcomes that only a moving support or a mixture can have, and `closed_ends` an estimate on an end of its
range. `remote_rise` looks far from a regular maximum for higher values.
"""
