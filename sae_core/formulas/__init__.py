"""R's formulas: their syntax, their terms and expressions, and their model matrices."""
