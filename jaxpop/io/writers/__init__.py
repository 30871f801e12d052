"""The writers behind `jaxpop.write`."""
