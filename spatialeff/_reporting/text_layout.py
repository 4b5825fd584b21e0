"""Lay out text for a terminal: tables, by tabulate, and the paragraphs around them."""

import textwrap

# tabulate strips the spaces around a cell, and before 0.10 only a global switch stops it. So spaces pass
# through it as a code point that Unicode reserves for a program's internal use.
_SPACE = "\ufdd0"


def tabulated(rows: list[list[str]], style: str, header: list[str] | None = None) -> list[str]:
    """The lines of a table in one of tabulate's styles: the first column to the left, the rest right."""
    from tabulate import tabulate

    text = tabulate(
        [[cell.replace(" ", _SPACE) for cell in row] for row in rows],
        headers=header or (),
        tablefmt=style,
        colalign=["left"] + ["right"] * (len(rows[0]) - 1),
        disable_numparse=True,
    )
    return text.replace(_SPACE, " ").split("\n")


def ruled_table(blocks: list[list[list[str]]], min_width: int = 0) -> list[str]:
    """The lines of a table with a rule around each block of rows. The first line is a rule.

    The columns are spread evenly to fill `min_width`.
    """
    rows = [row for block in blocks for row in block]
    dashes, *lines = tabulated(rows, "simple")
    if len(dashes) < min_width:
        gap, rest = divmod(min_width - len(dashes), len(rows[0]) - 1)
        spread = [[first + " " * rest, *(" " * gap + cell for cell in cells)] for first, *cells in rows]
        dashes, *lines = tabulated(spread, "simple")
    rule, remaining = "-" * len(dashes), iter(lines)
    ruled = [rule]
    for block in blocks:
        ruled += [*(next(remaining).rstrip() for _ in block), rule]
    return ruled


def wrapped(text: str, size: int, lead: str = "") -> str:
    """Break text at spaces to fit `size`. The first line starts with `lead`, and the rest line up."""
    return textwrap.fill(
        text,
        size,
        break_long_words=False,
        break_on_hyphens=False,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
    )


def in_words(names: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
