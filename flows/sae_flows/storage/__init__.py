"""Files on a disk or in object storage: the cache, locks, and the output folder's releases."""
