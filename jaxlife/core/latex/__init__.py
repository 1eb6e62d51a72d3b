"""Write tables as LaTeX that needs only the booktabs package, and that fits the page.

`text` escapes text and writes numbers and symbols. `frames` turns a DataFrame into the `TableGrid` of `grid`, as a
study does with its own layout. `fitting` chooses a size of type and cuts a grid into parts that fit, by the estimates
of `widths`. `layout` holds the user's options, and puts the parts together with their caption and notes.
"""
