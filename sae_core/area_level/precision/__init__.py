"""How precise a fitted area-level model is: each kind of MSE, and bootstrap limits."""
