"""How kernels run: compiled, stored, batched, and spread over threads, devices or Dask.

Nothing here knows of genetics. Data are PyTrees of arrays whose first axis is the rows. Internal.
"""
