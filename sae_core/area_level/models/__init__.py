"""The models themselves: arrays in, a `Solution` out, all on the model's own scale."""
