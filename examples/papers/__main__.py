"""Rerun all five papers. The exit status is 1 if any rule fails."""

from examples.papers import (
    curie_cohen,
    ritland_jain,
    robertson_hill,
    rousset_raymond,
    weir_cockerham,
)
from examples.papers.report import main

if __name__ == "__main__":
    main(weir_cockerham, curie_cohen, robertson_hill, rousset_raymond, ritland_jain)
