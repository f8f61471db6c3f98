"""R's `.rds` and `.RData` files: their bytes, their objects, and the tables among those."""
