"""Judging and choosing models: ranks, selection of terms, validation."""
