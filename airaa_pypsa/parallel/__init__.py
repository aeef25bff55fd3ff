"""Many calls of one job: in threads, in processes or on a Dask cluster."""
