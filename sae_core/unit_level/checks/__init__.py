"""What a unit-level model is checked for once it has its estimates."""
