"""Printing published values beside ours, judging them, and saving figures."""

import argparse
import sys
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

Z = 3.5
"""Standard errors by which two figures may differ. Chance exceeds it once in 2,000 comparisons."""


class Report:
    """The outcome of one paper."""

    def __init__(self, quick, figures):
        self.quick = quick
        self.tally = Counter()
        self._figures = figures

    def section(self, title):
        print(f"\n{title:<62}{'published':>10}{'ours':>10}{'allowed':>10}")

    def compare(self, what, published, ours, *, se=0.0, rounding=0.0, unsettled=""):
        """Pass if the two differ by at most Z `se` + `rounding`.

        `se` is the standard error of the difference, so it holds the paper's own sampling error.
        With a reason in `unsettled`, the values are shown but not judged.
        """
        allowed = Z * se + rounding
        cells = f"{_show(published)}{_show(ours)}{_show(None if unsettled else allowed)}"
        self._print(what, cells, not unsettled and abs(ours - published) <= allowed, unsettled)

    def claim(self, what, ours, *, above=None, below=None):
        """Judge a statement that the paper makes in words, by a bound on one number."""
        bound = f"> {above:.4g}" if below is None else f"< {below:.4g}"
        holds = ours > above if below is None else ours < below
        self._print(what, f"{'':>10}{_show(ours)}{bound:>10}", holds)

    def _print(self, what, cells, passed, unsettled=""):
        verdict = "not judged" if unsettled else "pass" if passed else "FAIL"
        self.tally[verdict] += 1
        print(f"  {what:<60}{cells}  {verdict}{unsettled and ': ' + unsettled}")

    @contextmanager
    def figure(self, name, title, rows=1, columns=1, **options):
        """Axes to draw on, saved as a PNG afterwards."""
        figure = Figure(figsize=(4.6 * columns, 3.6 * rows + 0.3), layout="constrained")
        figure.suptitle(title)
        yield figure.subplots(rows, columns, **options)
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=False, fontsize="small")
        self._figures.mkdir(parents=True, exist_ok=True)
        figure.savefig(self._figures / f"{name}.png", dpi=110)


def error_of_difference(se, ours, theirs):
    """From the standard error of our figure, and the replicates behind ours and the paper's."""
    return se * np.sqrt(1 + ours / theirs)


def _show(value):
    return f"{'' if value is None else format(float(value), '.4f'):>10}"


def main(*papers):
    """Run modules that have a docstring and `rerun(report)`, and exit with 1 if a rule fails."""
    parser = argparse.ArgumentParser(description="Rerun published results with jaxpop.")
    parser.add_argument("--quick", action="store_true", help="fewer replicates and cases")
    parser.add_argument("--figures", type=Path, default=Path(__file__).parents[1] / "figures")
    options = parser.parse_args()
    outcomes, failures = [], 0
    for paper in papers:
        title, start = paper.__doc__.splitlines()[0], time.perf_counter()
        print(f"\n{'=' * 100}\n{title}")
        report = Report(options.quick, options.figures)
        with jax.enable_x64(True):
            paper.rerun(report)
        counts = ", ".join(f"{n} {verdict}" for verdict, n in report.tally.most_common())
        outcomes.append(f"{title.split(')')[0]}): {counts}; {time.perf_counter() - start:.0f} s")
        failures += report.tally["FAIL"]
    print("", *outcomes, f"Figures are in {options.figures}", sep="\n")
    sys.exit(1 if failures else 0)
