"""One self-contained HTML page: the answer, and then the evidence."""
