"""Each indicator, declared once, and its value on a set of incomes."""
