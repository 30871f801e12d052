"""Rousset and Raymond (1995), Genetics 140: 1413-1419: Tables 1 to 3.

The power of exact tests at the 5% level. The paper simulates 1,000 or 10,000 samples a row. Ours is
exact for two and three alleles, and simulated for more.
"""

import sys

import numpy as np

import jaxpop
from examples.papers.report import main

TESTS = {
    "bound": "bound",
    "f_A": "f_a_{}",
    "U": "{}",
    "N_Het": "n_het_{}",
    "Pr": "probability",
    "X2": "chi_square",
    "G": "g",
}
JOINT_TESTS = {"joint f": "f_ml_{}", "f_A": "f_a_{}"}

P31, P32, P33 = (0.5, 0.3, 0.2), (11 / 30, 1 / 3, 0.3), (0.7, 0.2, 0.1)
P51, P52 = (0.22, 0.21, 0.20, 0.19, 0.18), (0.30, 0.25, 0.20, 0.15, 0.10)
P8 = (0.16, 0.15, 0.14, 0.13, 0.12, 0.11, 0.10, 0.09)

# Frequencies, f, individuals, the paper's samples, and how many of them each test rejected.
TABLE_1 = [
    ((0.25, 0.75), -1 / 6, 100, 10_000, (4363, 4363, 4363, 4363, 3046, 3403, 3582)),
    ((0.45, 0.55), 1 / 8, 50, 10_000, (1562, 1562, 1562, 1562, 1116, 1074, 1056)),
    ((0.45, 0.55), 1 / 4, 50, 10_000, (4505, 4505, 4505, 4505, 3730, 3637, 3573)),
    ((0.25, 0.75), 1 / 2, 20, 10_000, (4700, 4700, 4700, 4700, 4541, 4475, 4082)),
    (P31, -1 / 8, 50, 10_000, (3541, 3356, 3498, 2722, 1106, 1247, 1748)),
    (P32, -1 / 8, 50, 10_000, (3410, 3322, 3350, 2821, 1405, 1523, 1785)),
    (P31, 1 / 10, 100, 1000, (392, 392, 396, 334, 204, 199, 154)),
    (P32, 1 / 10, 100, 1000, (422, 427, 427, 389, 193, 181, 165)),
    (P33, 1 / 10, 100, 10_000, (3676, 3666, 3624, 3033, 2388, 2323, 1589)),
    (P31, 1 / 8, 50, 10_000, (3390, 3352, 3322, 2875, 1790, 1650, 1235)),
    (P32, 1 / 8, 50, 10_000, (3437, 3395, 3388, 3011, 1578, 1451, 1167)),
    (P33, 1 / 8, 50, 10_000, (2997, 2948, 2908, 2425, 2176, 1995, 1388)),
    (P31, 1 / 4, 20, 10_000, (4218, 4165, 4053, 3623, 2773, 2373, 1867)),
    (P32, 1 / 4, 20, 10_000, (4226, 4160, 4100, 3702, 2493, 2135, 1593)),
    (P33, 1 / 4, 20, 10_000, (3405, 3380, 3260, 2831, 2761, 2480, 2165)),
    (P31, 1 / 4, 50, 10_000, (7536, 7515, 7445, 7075, 5411, 5172, 4273)),
    (P32, 1 / 4, 50, 10_000, (7736, 7688, 7646, 7388, 5184, 4970, 4386)),
    (P33, 1 / 4, 50, 10_000, (6844, 6806, 6561, 6117, 5538, 5183, 4175)),
    (P31, 1 / 2, 20, 10_000, (8871, 8832, 8641, 8569, 7647, 7194, 6389)),
    (P33, 1 / 2, 20, 10_000, (7636, 7589, 7352, 7203, 6938, 6660, 6206)),
    (P51, -1 / 10, 50, 1000, (431, 381, 428, 349, 52, 67, 111)),
    (P52, 1 / 8, 50, 1000, (499, 504, 480, 430, 215, 192, 132)),
    (P52, 1 / 4, 50, 1000, (922, 918, 908, 886, 669, 629, 491)),
    (P8, 1 / 4, 20, 1000, (801, 770, 723, 705, 524, 358, 316)),
]
TABLE_2 = [
    (P31, -1 / 8, 50, 1000, (332, 324)),
    (P51, -1 / 10, 50, 1000, (412, 404)),
    (P32, 1 / 4, 20, 1000, (422, 419)),
    (P31, 1 / 4, 50, 1000, (723, 722)),
]
# Here f is (f12, f13, f23). The first and last rows print p = (0.35, 0.3, 0.35), which does not
# give their powers.
TABLE_3 = [
    ((0.4, 0.2, 0.4), (0, -9 / 16, 0), 50, 10_000, (9429, 3984, 7687, 8603, 8042, 8186, 8145)),
    (
        (0.525, 0.275, 0.2),
        (-1 / 11, -1 / 6, 3 / 22),
        50,
        10_000,
        (2141, 1332, 1551, 1441, 794, 879, 1084),
    ),
    (
        (0.55, 0.3, 0.15),
        (1 / 33, -1 / 33, 1 / 9),
        100,
        10_000,
        (1368, 1061, 1036, 817, 744, 703, 655),
    ),
    ((0.35, 0.3, 0.35), (0, 9 / 49, 0), 50, 10_000, (1931, 1571, 1548, 1400, 1095, 1014, 907)),
    ((0.35, 0.3, 0.35), (0, -9 / 49, 0), 50, 10_000, (1909, 1441, 1551, 1273, 938, 1016, 1080)),
    (
        (0.525, 0.275, 0.2),
        (1 / 11, 1 / 6, -3 / 22),
        50,
        10_000,
        (2276, 1614, 1537, 1453, 1229, 1134, 871),
    ),
    (
        (0.4, 0.25, 0.35),
        (1 / 10, 3 / 14, -3 / 35),
        100,
        10_000,
        (5215, 3425, 3195, 3465, 2735, 2620, 2510),
    ),
    ((0.4, 0.2, 0.4), (0, 9 / 16, 0), 50, 10_000, (9279, 7885, 7107, 8189, 8244, 7963, 7754)),
]
UNSETTLED = {
    **{(2, row, "joint f"): "its lower limit is not stated" for row in (1, 2)},
    **{(3, row, "bound"): "the printed bound is below the exact one" for row in (1, 4, 5, 7, 8)},
}
QUICK_ROWS = {1: (4, 10, 13, 19), 2: (3,), 3: (1, 6)}


def rerun(report):
    tables = [(TABLE_1, TESTS), (TABLE_2, JOINT_TESTS), (TABLE_3, TESTS)]
    with report.figure("rousset_raymond", "Rousset and Raymond: power", 1, 3) as panels:
        for number, ((rows, tests), axes) in enumerate(zip(tables, panels, strict=True), 1):
            wanted = QUICK_ROWS[number] if report.quick else range(1, len(rows) + 1)
            pairs = np.array(
                [compare(report, number, row, tests, *rows[row - 1]) for row in wanted]
            )
            axes.plot([0, 1], [0, 1], color="grey", linewidth=0.5)
            for column, name in enumerate(tests):
                axes.plot(*pairs[:, column].T, ".", label=name)
            axes.set(title=f"Table {number}", xlabel="published", ylabel="ours")


def compare(report, table, row, tests, freqs, f, individuals, samples, rejected):
    """The published power and ours, for each test of one row."""
    report.section(
        f"Table {table}, row {row}: {len(freqs)} alleles, N = {individuals}, f = {np.round(f, 3)}"
    )
    side = "deficit" if np.sum(f) > 0 else "excess"
    names = [pattern.format(side) for pattern in tests.values()]
    model = {"f_ij" if np.ndim(f) else "f": f, "individuals": individuals}
    found = jaxpop.power(freqs, **model, test=names, replicates=1000).table
    pairs = []
    for label, name, count in zip(tests, names, rejected, strict=True):
        power, error = found.filter(test=name).select("power", "error").row(0)
        se = (power * (1 - power) / samples + error**2) ** 0.5
        unsettled = UNSETTLED.get((table, row, label), "")
        report.compare(label, count / samples, power, se=se, unsettled=unsettled)
        pairs.append((count / samples, power))
    return pairs


if __name__ == "__main__":
    main(sys.modules[__name__])
