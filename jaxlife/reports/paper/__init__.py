"""All the standard results for a paper on a new family, written to one folder by `jaxlife.paper`.

`steps` has every computation, as one public call each. `build` runs them in order through the `Run` of `run`, with the
settings that `defaults` and `shapes` choose. `script` turns the same calls into `reproduce.py`.

`referee` answers the questions of the first page, and `contents` gives each result its caption and its place.
`as_latex` and `as_html` set those, and `folder` writes the files without harming any of the user's.
"""
