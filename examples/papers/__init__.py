"""The five papers that jaxpop implements, rerun: `python -m examples.papers [--quick]`."""
