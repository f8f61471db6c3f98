"""python -m sae_flows is the command `sae`."""

from sae_flows.cli import main

if __name__ == "__main__":
    main()
