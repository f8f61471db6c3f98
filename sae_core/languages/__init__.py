"""A report's words and numbers in the reader's language."""

from sae_core.languages.catalogue import catalogue_to_fill
from sae_core.languages.language import ENGLISH, Language

__all__ = ["ENGLISH", "Language", "catalogue_to_fill"]
