"""Tables in: checked columns, matched labels, the survey's design, the census as blocks."""
