"""Integrate a posterior of up to three parameters on a grid that is refined until it meets a tolerance.

`grid` lays one grid and computes estimates from it, each with its error. `refinement` goes on to finer grids for the
samples that need them. `plateau_map` changes the coordinates of a posterior that spreads over a long plateau.
`label_order` renormalises a mixture's prior for the marginal likelihood.
"""
