"""Read a text file, a workbook or a DataFrame of lifetimes into `Data`.

`read_data.py` is the entry point, and runs three steps. `load` turns the source into a `Sheet`, a table of text cells
with their line numbers. `layout` finds the header and the *role* of each column, such as time, event or count.
`convert` turns those columns into `Data`. `cells` holds what the steps share: the `Sheet` itself, and the parsers of
single cells and headers.

Files come in many forms, so the reader must guess, but it must not be wrong in silence. It reports each assumption as a
*note*. An assumption that may well be wrong is a *doubt*, which becomes a warning. Where two readings are equally
plausible, it raises a `DataError` that names the option which settles the question.
"""
