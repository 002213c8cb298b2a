"""Users' text in LaTeX that pdflatex compiles with no package."""

from __future__ import annotations

import re
import unicodedata
from functools import reduce

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    '"': "''",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "℃": r"$^\circ$C",
    "♀": "female",
    "♂": "male",
    "‐": "-",
    "‑": "-",
    "⁄": "/",
    "∕": "/",
}
_SYMBOLS = """
    ≤leq ≥geq ≦leq ≧geq ⩽leq ⩾geq ≈approx ≠neq ≡equiv ∞infty ×times ∓mp ∼sim ∝propto
    ≪ll ≫gg √surd ∑Sigma
    ∆Delta ∂partial ∇nabla ⋅cdot ∙cdot ∗ast →rightarrow ←leftarrow ↔leftrightarrow ↑uparrow
    ↓downarrow ⇒Rightarrow ⇌rightleftharpoons ςvarsigma ϵepsilon ϕphi ϑvartheta ϱvarrho ϖvarpi
"""
_MATHS = {word[0]: "\\" + word[1:] for word in _SYMBOLS.split()}
_MATHS |= {"−": "-", "′": "'", "″": "''", "ο": "o"}
# Capitals that TeX has no command for, since they look like Latin ones.
_MATHS |= {g: rf"\mathrm{{{a}}}" for g, a in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _MATHS[_letter] = "\\" + (_name.title() if _letter.isupper() else _name)
_ACCENTS = {"\u0301": "acute", "\u0308": "ddot", "\u0304": "bar", "\u0302": "hat"}
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c\u0323"
_TEXT_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"vd", strict=True))
_LAST_KNOWN = 0x17F  # LaTeX knows the accented letters up to here
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
_NOT_IN_OT1 = re.compile("[ĄąĘęĮįŲųǪǫÐðÞþĐđŊŋ«»‹›„‚]")  # the default font encoding


def _character(c: str) -> str:
    """The LaTeX for one character, or the character itself if none is needed or known."""
    if c in _ESCAPES or c.isascii():
        return _ESCAPES.get(c, c)
    if c in _MATHS:
        return f"${_MATHS[c]}$"
    if _NOT_IN_OT1.match(c):
        return rf"{{\fontencoding{{T1}}\selectfont {c}}}"
    kind, plain = unicodedata.decomposition(c).partition(" ")[0], unicodedata.normalize("NFKC", c)
    if kind in _SCRIPTS:
        return f"{_SCRIPTS[kind]}{{{escape(plain)}}}"
    if plain != c and not any(map(unicodedata.combining, plain)):  # a micro sign, a wide form...
        return escape(plain)
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base in _MATHS:
        body = _MATHS[base]
        for mark in marks:
            body = rf"\{_ACCENTS[mark]}{{{body}}}" if mark in _ACCENTS else body
        return f"${body}$"
    if ord(c) > _LAST_KNOWN and base.isascii() and set(marks) <= set(_TEXT_ACCENTS):
        return reduce(lambda body, mark: rf"\{_TEXT_ACCENTS[mark]}{{{body}}}", marks, base)
    return c


def escape(text: str) -> str:
    """The text as LaTeX, with commands for special characters, Greek letters and symbols."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))
