"""Convert the columns of a sheet, once their roles are known, into `Data`."""
