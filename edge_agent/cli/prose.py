"""Sentences on stdout, wrapped at a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Iterable

from edge_agent.cli.printing import cell


def print_sentences(sentences: Iterable[str], bullet: str = "") -> None:
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else sys.maxsize
    wrapper = textwrap.TextWrapper(width, subsequent_indent=" " * len(bullet), break_on_hyphens=False)
    for sentence in sentences:
        print(wrapper.fill(bullet + cell(sentence)))
