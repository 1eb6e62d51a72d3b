"""Load a text file, a workbook or a DataFrame as a `Sheet` of text cells.

`sources` tells which kind of source it has been given, and loads a DataFrame itself. `stored_tables` reads the files of
Stata, SPSS, SAS and Parquet as DataFrames. `text` decodes and splits a text file, with the delimiter that `delimiters`
guesses. `xlsx` reads a workbook. `xlsx_merges` and `xlsx_formulas` deal with a workbook's merged cells and uncalculated
formulas, and are also called later, once the header is known.
"""
