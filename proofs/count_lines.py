"""Prints how many lines of the kernel each kind of verdict rests on, as the table of docs/trust.md.

    python proofs/count_lines.py [--write]

Every verdict rests on the checker and on all that it imports, except for the parts below that its problem does not use.
"""

from __future__ import annotations

import argparse
import ast
import re
from collections.abc import Collection
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KERNEL, PAGE = ROOT / "rigor/kernel", ROOT / "docs/trust.md"
HEADING = "| Verdict | Lines of the kernel |\n|---|--:|\n"

# Shared code calls these only for one kind of problem or claim. What one of them imports from another always counts.
PARTS = {
    "network": ["rules/linear"],
    "plant": ["rules/flow"],
    "floats": ["networks/rounding.py", "networks/execution.py"],
    "lipschitz": ["rules/lipschitz"],
}
ALWAYS = [KERNEL / "rules/flow/graph.py", KERNEL / "rules/flow/batches.py"]  # the replay of any proof starts these
VERDICTS = {
    "About a network alone": {"network"},
    "The same in floats": {"network", "floats"},
    "About a plant, with or without a network": {"plant"},
    "The same with the network in floats": {"plant", "floats"},
    "`lipschitz`, of a network alone": {"lipschitz"},
    "`lipschitz`, of a plant": {"lipschitz", "plant"},
    "All together": set(PARTS),
}


@cache
def _imports(module: Path) -> list[Path]:
    """With the packages around it, which Python runs first. The kernel imports itself by relative names only."""
    found = [folder / "__init__.py" for folder in module.parents if folder.is_relative_to(KERNEL)]
    for node in ast.walk(ast.parse(module.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = module.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            named = [source, *(source / alias.name for alias in node.names)]
            found += [path for name in named if (path := name.with_suffix(".py")).exists()]
    return found


@cache
def _part(module: Path) -> str | None:
    owners = (part for part, places in PARTS.items() if any(module.is_relative_to(KERNEL / p) for p in places))
    return None if module in ALWAYS else next(owners, None)


def modules(parts: Collection[str]) -> list[Path]:
    """What a verdict that uses these `parts` rests on."""
    found = [KERNEL / "checker.py"]
    for module in found:
        for imported in _imports(module):
            if imported not in found and (_part(module) or _part(imported) in (None, *parts)):
                found.append(imported)
    return found


def counts() -> dict[str, int]:
    return {name: sum(path.read_text().count("\n") for path in modules(parts)) for name, parts in VERDICTS.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="also put the table into docs/trust.md")
    write = parser.parse_args().write
    table = HEADING + "".join(f"| {name} | {round(count, -1):,} |\n" for name, count in counts().items())
    print(table, end="")
    if write:
        PAGE.write_text(re.sub(re.escape(HEADING) + r"(\|.*\n)*", table, PAGE.read_text()))


if __name__ == "__main__":
    main()
