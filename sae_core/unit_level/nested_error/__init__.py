"""The nested error model: its fits, its best predictors, and their bootstrap."""
