"""Tables in: reading files, checking columns, matching labels, formulas to matrices."""

from sae_core.data.reading import read_table

__all__ = ["read_table"]
