"""What is learnt from a config without publishing: `sae check`, `sae select` and `sae validate`."""
