"""Orchestration: the command line, the Prefect flow and its stages on Dask."""
