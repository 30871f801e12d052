"""Exact null distributions of the Hardy-Weinberg statistics, whose shapes depend on the data.

`biallelic` and `multiallelic` test single samples, `multisample` many, and `power` gives the
tests' power. The other modules are their methods. Internal.
"""
