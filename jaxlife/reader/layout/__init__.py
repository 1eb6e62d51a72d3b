"""Find which column of a sheet has which role, and refuse a reading that could be silently wrong.

`find` runs the steps in order. `title_lines` locates the header and the first row of data, and `totals` removes rows of
totals. `by_dates` assigns the columns of dates, and then `by_header` assigns the rest, or `by_values` if there is no
header. `ambiguities` raises an error where the result is too doubtful to use. After the data have been converted,
`unused_columns` warns of any column that was left out but may matter.
"""
