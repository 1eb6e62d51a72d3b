"""A finished study: its performance measures and its tables.

`study` has the `Study` that a user holds. `measures` computes each row of its table, and `latex` lays the table out for
a journal.
"""
