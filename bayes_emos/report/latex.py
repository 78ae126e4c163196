"""Tables as LaTeX, for the package booktabs."""

from bayes_emos.report.layout import Cell, Table

_SPELLED = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "–": "--",
    "∞": r"$\infty$",
    "±": r"$\pm$",
    "\xa0": "~",
}


def _text(text: str) -> str:
    return "".join(_SPELLED.get(c, c if c.isprintable() else " ") for c in text)


def _cell(cell: Cell) -> str:
    return rf"\textbf{{{_text(cell.text)}}}" if cell.strong else _text(cell.text)


def tabular(table: Table) -> bytes:
    """The figures without their small print, to ``\\input`` into a ``table``."""
    head = " & ".join(map(_text, [table.corner, *table.head]))
    rows = [
        " & ".join([_text(name), *map(_cell, cells)]) + r" \\" for name, cells in table.rows.items()
    ]
    lines = [
        rf"\begin{{tabular}}{{l{'r' * len(table.head)}}}",
        r"\toprule",
        head + r" \\",
        r"\midrule",
    ]
    return "\n".join([*lines, *rows, r"\bottomrule", r"\end{tabular}", ""]).encode()
