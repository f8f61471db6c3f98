"""The engine that every unit-level model feeds: a normal law per household in, indicators out."""
