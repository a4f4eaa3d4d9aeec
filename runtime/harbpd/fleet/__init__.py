"""`harbpd-live --cluster`: each source is a shard, which runs as a process of its own beside a Dask worker."""
