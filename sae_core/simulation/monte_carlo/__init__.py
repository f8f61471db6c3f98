"""Indicators in simulated censuses of one block, under any law. Draws are float32, sums float64."""
