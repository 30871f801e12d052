"""FORMAT/FT: the calls that failed a filter of their own."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxpop.io.vcf.lines import Lines

_TAB, _COLON, _DOT = b"\t:."
_PASS = np.frombuffer(b"PASS", np.uint8)


def failed_calls(
    lines: Lines, formats: list[bytes], n_samples: int
) -> Iterator[tuple[int, NDArray[np.bool_]]]:
    """Each record that has FT, with the samples whose FT is there and is neither PASS nor `.`."""
    split = {keys: keys.split(b":") for keys in set(formats)}
    places = {keys: names.index(b"FT") for keys, names in split.items() if b"FT" in names}
    for row, keys in enumerate(formats if places else ()):
        if keys not in places:
            continue
        text = lines.text[lines.starts[row] - 1 : lines.stops[row]]
        if text.tobytes().count(b"PASS") == n_samples:
            continue
        marks = np.flatnonzero((text == _TAB) | (text == _COLON))
        tabs = np.flatnonzero(text[marks] == _TAB)
        before = tabs[:-1] + places[keys]
        is_there = before < tabs[1:]  # trailing fields may be dropped
        before = np.minimum(before, len(marks) - 2)
        starts, sizes = marks[before] + 1, np.diff(marks)[before] - 1
        letters = text.take(starts[:, None] + np.arange(len(_PASS)), mode="clip")
        passed = (sizes == len(_PASS)) & (letters == _PASS).all(1)
        unset = (sizes == 0) | ((sizes == 1) & (letters[:, 0] == _DOT))
        yield row, is_there & ~passed & ~unset
