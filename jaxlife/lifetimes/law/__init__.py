"""A law holds all the functions of a family of distributions, derived from whichever formulas were given."""
