"""Quadrature rules: over a half line, between breakpoints, and on tensor grids."""
