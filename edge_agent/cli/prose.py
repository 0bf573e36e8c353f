"""Sentences on stdout, wrapped at a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Iterable

from edge_agent.cli.printing import cell


def print_sentences(sentences: Iterable[str], bullet: str = "") -> None:
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else sys.maxsize
    for sentence in sentences:
        indents = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
        print(textwrap.fill(cell(sentence), width, break_on_hyphens=False, **indents))
