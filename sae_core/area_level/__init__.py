"""The Fay-Herriot family."""
