"""Set a paper's results as one LaTeX document, which pdflatex compiles with the packages of a basic TeX system.

Nothing floats, so that each table stands in its section. All text is escaped.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxlife import __version__
from jaxlife.core.latex.text import latex_text
from jaxlife.core.latex.widths import breakable
from jaxlife.reports.paper.contents import REPRODUCIBLE, FigureItem, Item, Remark, StudyItem, TableItem
from jaxlife.reports.paper.referee import Answer

_WIDTH = 455  # points, on A4 paper with these margins
_LONGEST_WORD = 14.0  # in ems; a longer one, such as a family's name, may be broken
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{booktabs,float,graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\setlength{\belowcaptionskip}{4pt}
\makeatletter\g@addto@macro\@floatboxreset\centering\makeatother
\setlength{\emergencystretch}{8em}
\raggedbottom"""
# Beyond ASCII, pdflatex's default fonts have the accented letters of Western Europe, and the dashes.
_PRINTABLE = set(map(chr, range(0xC0, 0x100))) - set("ÐðÞþ") | set("\N{EN DASH}\N{EM DASH}°±µ")


def _text(text: str) -> str:
    return breakable(latex_text(text), _LONGEST_WORD)


def _stand_ins(body: str) -> list[str]:
    """Return commands that print the code of any character which pdflatex does not know, so that it cannot stop."""
    codes = sorted(ord(character) for character in set(body) - _PRINTABLE if not character.isascii())
    return [rf"\DeclareUnicodeCharacter{{{code:04X}}}{{\allowbreak{{\tiny U+{code:04X}}}}}" for code in codes]


def _figures(items: Sequence[FigureItem]) -> str:
    """Return figures that stand side by side, each with its own caption."""
    boxes = []
    for item in items:
        share = 0.485 if len(item.figures) == 1 and item.across > 1 else 1.0
        each = 1.0 if len(item.figures) == 1 else 0.99 / item.across
        graphics = [
            rf"\includegraphics[width={each:.2f}\linewidth,height=0.8\textheight,keepaspectratio]{{{file}.pdf}}"
            for file in item.figures
        ]
        caption = rf"\caption{{{_text(item.caption)}}}\label{{fig:{item.name}}}"
        boxes.append(
            "\n".join(
                [
                    rf"\begin{{minipage}}[t]{{{share}\linewidth}}\raggedright",
                    "\\allowbreak\n".join(graphics),
                    caption,
                    r"\end{minipage}",
                ]
            )
        )
    return "\n".join([r"\begin{figure}[H]", "\\hfill\n".join(boxes), r"\end{figure}"])


def _item(item: TableItem | StudyItem | Remark) -> str:
    if isinstance(item, Remark):
        return r"\textbf{Warning.} " * item.is_warning + _text(item.text)
    options: dict[str, Any] = {
        "caption": item.caption,
        "label": f"tab:{item.name}",
        "width": _WIDTH,
        "position": "H",
    }
    if isinstance(item, StudyItem):
        return item.study.to_latex(measures=item.measures, **options)
    return item.table.to_latex(**options)


def _section(title: str, items: Iterable[Item]) -> list[str]:
    parts = [rf"\section{{{_text(title)}}}"]
    for across, run in itertools.groupby(
        items, lambda item: item.across if isinstance(item, FigureItem) else 0
    ):
        own: list = list(run)
        parts += [_figures(own)] if across else map(_item, own)
    return parts


def document(
    title: str, opening: Sequence[Remark], answers: Mapping[str, Answer], sections: Mapping[str, list[Item]]
) -> str:
    """Return the whole document: a first page with the `opening` and the answers, and then the sections."""
    first_page = [
        rf"{{\LARGE\raggedright {_text(title)}\par}}",
        *map(_item, opening),
        r"\section*{What a referee will ask}",
        *(
            rf"\textbf{{{_text(question)}}} \emph{{{_text(answer.verdict)}}}\\*"
            + f"\n{_text(answer.evidence)}\\smallskip"
            for question, answer in answers.items()
        ),
        rf"\vfill{{\footnotesize Made by jaxlife {__version__}. {REPRODUCIBLE}\par}}",
        r"\clearpage",
    ]
    body = "\n\n".join([*first_page, *(part for each in sections.items() for part in _section(*each))])
    return "\n".join([_PREAMBLE, *_stand_ins(body), r"\begin{document}", body, r"\end{document}", ""])
