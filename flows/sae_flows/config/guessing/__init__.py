"""A first config from a look at the user's files. It is a starting point, to be read through.

The values decide, and names only hint. Each module guesses one part, and says how sure it is.
"""

from sae_flows.config.guessing.assembly import guessed_template

__all__ = ["guessed_template"]
