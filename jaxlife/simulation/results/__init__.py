"""The result of a study. `study` has the `Study` that users hold, and makes its tables.

`measures` computes their figures, `ranks` ranks the estimators, `trouble` words the replicates that failed, and `latex`
lays out a table for a journal.
"""
