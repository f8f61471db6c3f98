"""Files as statistics offices have them, read whole or in chunks by one set of rules."""
