"""The manual's pages, their code blocks, and the output that they quote."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_NUMBER = r"([-+]?\d+(?:\.\d+)?)"


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(text, *languages):
    """Each fenced block in one of these languages, as (language, body)."""
    found = re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M)
    return [(language, body) for language, body in found if language in languages]


def commands(script):
    """The words of each line of a shell block."""
    lines = script.replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def is_quoted_from(quote, output):
    """Whether the output has these lines together, where a line of "…" stands for any others."""
    lines = output.splitlines()
    for part in quote.split("…\n"):
        wanted = part.splitlines()
        for start in range(len(lines) - len(wanted) + 1):
            if all(map(_reads_alike, wanted, lines[start:])):
                lines = lines[start + len(wanted) :]
                break
        else:
            return False
    return True


def _reads_alike(quoted, printed):
    """Another processor may move a last decimal. Words and whole numbers must be equal."""
    ours, theirs = (re.split(_NUMBER, " ".join(line.split())) for line in (quoted, printed))
    if ours[::2] != theirs[::2]:
        return False
    for pair in zip(ours[1::2], theirs[1::2], strict=True):
        decimals = max(len(number.partition(".")[2]) for number in pair)
        if abs(float(pair[0]) - float(pair[1])) > (3.5 * 10**-decimals if decimals else 0):
            return False
    return True
