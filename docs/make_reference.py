"""Writes docs/reference from the docstrings of the names in each public module's `__all__`."""

import ast
import enum
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

import jaxpop.stats

FOLDER = Path(__file__).with_name("reference")
PINNED = Path(__file__).parents[1] / "tests/public_surface.txt"
NOTICE = "<!-- Made from the docstrings by `make docs`. Edit those, not this. -->"
NOTATION = """\
In the formulas, a sample has N individuals and k alleles present. N_i counts the copies of allele
i, whose frequency is p_i = 1 - q_i, and N_ij the individuals with the alleles i and j. Phi is the
standard normal distribution function. In shapes, `...` stands for any leading axes. "Corrected"
marks a formula that [differs from the printed one](../papers.md).
"""


def public_modules() -> list[ModuleType]:
    below = pkgutil.iter_modules(jaxpop.stats.__path__, "jaxpop.stats.")
    names = [
        "jaxpop",
        *(m.name for m in below if "._" not in m.name),
        "jaxpop.sim",
        "jaxpop.report",
    ]
    return [module for module in map(import_module, names) if hasattr(module, "__all__")]


def pages() -> dict[str, str]:
    """The text of each file."""
    made, rows = {}, []
    for module in public_modules():
        file = f"{module.__name__}.md"
        named = {name: getattr(module, name) for name in module.__all__}
        order = sorted(named, key=lambda name: (inspect.isclass(named[name]), name))
        entries = [part for name in order for part in entry(name, named[name], "##")]
        head = [NOTICE, f"# `{module.__name__}`", prose(module), "[Index and notation](README.md)"]
        made[file] = "\n\n".join(filter(None, head + entries)) + "\n"
        links = ", ".join(f"[`{name}`]({file}#{anchor(name, order)})" for name in order)
        rows.append(f"| [`{module.__name__}`]({file}) | {links} |\n")
    table = "| Module | Names |\n| --- | --- |\n" + "".join(rows)
    return {"README.md": f"{NOTICE}\n\n# Reference\n\n{NOTATION}\n{table}", **made}


def anchor(name: str, order: list[str]) -> str:
    """Anchors are in lower case, so `Fit` after `fit` is `fit-1`."""
    earlier = [other.lower() for other in order[: order.index(name)]].count(name.lower())
    return name.lower() + (f"-{earlier}" if earlier else "")


def entry(name: str, value: Any, level: str) -> Iterator[str]:
    yield f"{level} `{name}`"
    pinned = set(re.findall(rf"^python {name}\.(\w+)$", PINNED.read_text(), re.MULTILINE))
    if not inspect.isclass(value):
        yield from (signature(name, value), prose(value))
        return
    # Of a class that users get and do not build, only the pinned members are public.
    if not pinned and not issubclass(value, enum.Enum):
        yield signature(name, value)
    yield prose(value)
    members = {
        member: text
        for member, text in described_members(value).items()
        if (member in pinned if pinned else not member.startswith("_"))
    }
    methods = [
        m for m in members if inspect.ismethod(x := getattr(value, m, 0)) or inspect.isfunction(x)
    ]
    listed = {m: " ".join(text.split()) for m, text in members.items() if m not in methods}
    yield "\n".join(f"- `{m}`" + (f": {text}" if text else "") for m, text in listed.items())
    for method in methods:
        yield from entry(f"{name}.{method}", getattr(value, method), level + "#")


def described_members(cls: type) -> dict[str, str]:
    """Fields, properties and methods. A field's docstring exists only in the source."""
    definition: Any = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
    members = {}
    for node, after in pairwise([*definition.body, None]):
        if isinstance(node, ast.FunctionDef):
            members[node.name] = ast.get_docstring(node) or ""
        elif isinstance(node, ast.AnnAssign | ast.Assign):
            target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
            text = ast.literal_eval(after.value) if isinstance(after, ast.Expr) else ""
            members[ast.unparse(target)] = text
    return members


def signature(name: str, function: Any) -> str:
    """Without annotations, whose text changes with the versions of Python and JAX."""
    given = inspect.signature(function).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"])
    text = textwrap.fill(f"{name}{bare}", 100, subsequent_indent="    ", break_on_hyphens=False)
    return f"```text\n{text}\n```"


def prose(value: Any) -> str:
    text = inspect.cleandoc(value.__doc__ or "")
    if inspect.isclass(value) and text.startswith((f"{value.__name__}(", "An enumeration")):
        return ""  # Python's own
    text, _, options = text.partition("\n\nArgs:\n")
    text = re.sub(
        r"(?<=\n\n)    .*(?:\n+    .*)*",
        lambda block: f"```text\n{textwrap.dedent(block[0])}\n```",
        text,
    )
    text = re.sub(r"\n+(Shapes|Source):", r"\n\n**\1:**", text)
    options = re.sub(r"^(\w+):", r"- `\1`:", textwrap.dedent(options), flags=re.MULTILINE)
    return f"{text}\n\n{options}".strip()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    texts = pages()
    for old in FOLDER.glob("*.md"):
        old.unlink()
    for file, text in texts.items():
        (FOLDER / file).write_text(text)
