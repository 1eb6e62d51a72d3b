"""Interpret single cells and headers, and define the records that the steps of the reader share.

`sheet` defines the table of text cells, and `roles` the record of which column plays which role. `numbers`, `dates`,
`units` and `event_codes` each parse one kind of cell, and `values` combines the first three to tell data from text.
`header_words` reads what a header says about its column.
"""
