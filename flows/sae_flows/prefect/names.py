"""A run's name in the few letters that Prefect allows in a key."""

import hashlib
import re


def slug(name: str) -> str:
    """Its Latin letters and its digits. Deployments are known by this, so it must not change."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "saeflow"


def distinct_slug(name: str) -> str:
    """With a digest, which keeps apart names that differ only in what a slug leaves out."""
    return f"{slug(name)}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
