"""The `jaxpop` command. Internal."""
