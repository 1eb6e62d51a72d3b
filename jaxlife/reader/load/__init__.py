"""Load a text file, a workbook or a DataFrame as a sheet of text cells."""
