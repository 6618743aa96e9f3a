"""The one reader of exports: cells, rows, columns, statuses, units, and then a typed table. See `chain`."""
