"""Convert the columns of a sheet, once their roles are known, into `Data`.

`to_data` converts an ordinary table. It uses `ages` to turn dates into ages, `intervals` to combine times and event
codes into the interval in which each unit failed, and `covariates_causes` for the columns that describe a unit. A
warranty chart takes a separate route through `nevada`, which gets the ages of its lots from `nevada_periods`. `readout`
rewrites a sheet of inspections as an ordinary table.
"""
