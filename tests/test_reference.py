"""The reference is current, and gives each pure function its formula, shapes and source."""

import inspect
import re

from docs import make_reference
from tests.pure_calls import CALLS


def test_the_reference_is_that_of_the_docstrings():
    written = {path.name: path.read_text() for path in make_reference.FOLDER.glob("*.md")}
    assert written == make_reference.pages(), "run `make docs`"


def test_every_public_function_is_described():
    for module in make_reference.public_modules():
        for name in module.__all__:
            if inspect.isclass(function := getattr(module, name)):
                continue
            text = make_reference.prose(function)
            assert text, name
            if module in CALLS:
                assert re.search(r"(?s)```text\n.+\*\*Shapes:\*\* .+\*\*Source:\*\* .", text), name
