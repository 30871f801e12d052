"""Readers and writers, one module a format. Internal: use `jaxpop.read` and `jaxpop.write`."""
