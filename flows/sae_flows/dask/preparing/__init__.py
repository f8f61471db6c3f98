"""A census's steps on the cluster, through files in the cache, so that no process holds its rows."""
