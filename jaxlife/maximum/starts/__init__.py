"""Choose the points from which the search for a maximum starts."""
