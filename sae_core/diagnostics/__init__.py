"""Judging and choosing models: ranks, comparability, selection of terms, validation."""
