"""The file reader and the HTML report."""
