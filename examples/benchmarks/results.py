"""Prints the tables of the runners, and keeps them in results.md."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

PAGE = Path(__file__).resolve().with_name("results.md")


def add_write_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--write", action="store_true", help=f"put the table into {PAGE.name}, in place of the last")


class Table:
    """Prints each row as it comes. The first `words` columns are text, and the rest are figures."""

    def __init__(self, title: str, columns: Sequence[str], words: int = 2) -> None:
        self._title, self._lines = title, list[str]()
        self.add(columns)
        self.say("|" + "---|" * words + "--:|" * (len(columns) - words))

    def say(self, line: str) -> None:
        self._lines.append(line)
        print(line, flush=True)

    def add(self, cells: Sequence[str]) -> None:
        self.say("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")

    def write(self, page: Path = PAGE) -> None:
        head, *sections = re.split(r"^## ", page.read_text(), flags=re.M)
        titled = {section.partition("\n")[0]: section for section in sections}
        titled[self._title] = "\n".join([self._title, "", *self._lines])
        page.write_text("\n\n## ".join(part.rstrip() for part in (head, *titled.values())) + "\n")
