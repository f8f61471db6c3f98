"""Tables in: reading files, checking columns, matching labels, formulas to matrices."""
