"""The work on Dask: the cluster, its executor with checkpoints, and the census's store."""
