"""Any text as LaTeX that prints it, with no package loaded."""

# ruff: noqa: RUF001  (characters that look like others are the subject here)

from __future__ import annotations

import re
import unicodedata

from mrtbinary.reporting.cells import Number


def _in_math(marks: str, commands: str) -> dict[str, str]:
    return {mark: f"$\\{name}$" for mark, name in zip(marks, commands.split(), strict=True)}


_SPELLINGS = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After a line break, these would read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\ufffd": "?",
    "\u2212": "$-$",
    "\u2032": "$'$",
    "\u2215": "/",
    "\u2236": ":",
    "\u02bb": "`{}",
    "\u02bc": "'",
    "\u02c2": r"\textless{}",
    "\u02c3": r"\textgreater{}",
    "\u02c6": r"\textasciicircum{}",
    "\u02da": "°",
    "\u02dc": r"\textasciitilde{}",
    **dict.fromkeys("\u2009\u200a\u202f", r"\,"),
    **_in_math("≤≥⩽⩾≦≧≪≫", "leq geq leq geq leq geq ll gg"),
    **_in_math("≠≈≃≅≡∼∝∣⊥", "neq approx simeq cong equiv sim propto mid perp"),
    **_in_math("∓∗∙⋅√∞∂∆∇∑∏∫", "mp ast bullet cdot surd infty partial Delta nabla Sigma Pi int"),
    **_in_math("∈∉⊂⊆∩∪∧∨∅∀∃", "in notin subset subseteq cap cup wedge vee emptyset forall exists"),
    **_in_math("↔⇐⇒⇔↗↘", "leftrightarrow Leftarrow Rightarrow Leftrightarrow nearrow searrow"),
    **_in_math("✓✔✗✘★●○", "surd surd times times star bullet circ"),
    # pdfLaTeX has no Greek in text mode, and no command for the letters that look Latin.
    **_in_math("αβγδεζηθικλ", "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda"),
    **_in_math("μνξπρσςτυφχψω", "mu nu xi pi rho sigma varsigma tau upsilon phi chi psi omega"),
    **_in_math("ΓΔΘΛΞΠΣΥΦΨΩ", "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"),
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}
_ACCENTS = {  # each one's command in text, and in mathematics
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030c": ("v", "check"),
    "\u0323": ("d", None),
    "\u0327": ("c", None),
}
# What pdfLaTeX reads as it is: in any font encoding, and only in T1, which is not the default.
_NEEDS_T1 = "«»‹›‚„ÐðÞþĄąĐđĘęĮįŊŋŲųǪǫ"
_NATIVE = re.compile("(?![ĦħĸĿŀŉŦŧſ])[ -~\xa0-\u017fȘșȚț\u200c‐-‖‘’“”†‡•…‰⁄€℃№™←↑→↓]")
# Cyrillic to the scripts of India, and those of East Asia: the document must load their fonts.
_OTHER_SCRIPTS = re.compile("[\u0400-\u1cff\u2e80-\ud7ff\U00020000-\U0003ffff]")
_RAISED_OR_LOWERED = {"<sub>": "textsubscript", "<super>": "textsuperscript"}


def as_latex_text(cell: str) -> str:
    """The text with its markup escaped, and its symbols in a form that pdfLaTeX can print."""
    letters = re.findall("(?s).[\u0300-\u036f]*", unicodedata.normalize("NFC", cell))
    escaped = "".join(map(_letter, letters))
    if isinstance(cell, Number):
        return escaped.replace("-", "$-$")
    return re.sub("-(?=-)", "-{}", escaped)


def _letter(letter: str) -> str:
    """The LaTeX for one character, with any accents that follow it."""
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if letter in _NEEDS_T1:
        return _by_engine(letter, rf"\fontencoding{{T1}}\selectfont {letter}")
    if letter.isspace() and letter != "\xa0":
        return " "
    if _NATIVE.fullmatch(letter) or _OTHER_SCRIPTS.match(letter):
        return letter
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if (plain := unicodedata.normalize("NFKC", letter)) != letter:  # a subscript, a wide digit
        if fraction := re.fullmatch("(\\d+)⁄(\\d+)", plain):  # or 1⅓ would read as 11/3
            return rf"$\frac{{{fraction[1]}}}{{{fraction[2]}}}$"
        command = _RAISED_OR_LOWERED.get(unicodedata.decomposition(base).partition(" ")[0])
        return f"\\{command}{{{as_latex_text(plain)}}}" if command else as_latex_text(plain)
    if accents and set(accents) <= _ACCENTS.keys() and (base in _SPELLINGS or base.isascii()):
        spelled = _letter(base)
        for accent in accents:
            text, math = _ACCENTS[accent]
            if math and len(spelled) > 1:  # an accent in text sits only on a bare letter
                spelled = rf"$\{math}{{\mbox{{{spelled}}}}}$"
            else:
                spelled = rf"\{text}{{{spelled}}}"
        return _by_engine(letter, spelled)
    if unicodedata.category(base) == "Cf" or "\ufe00" <= base <= "\ufe0f":  # invisible
        return _by_engine(letter, "")
    return _by_engine(letter, "".join(f"[U+{ord(mark):04X}]" for mark in letter))


def _by_engine(letter: str, substitute: str) -> str:
    """The letter for XeLaTeX and LuaLaTeX, which read Unicode; the substitute for pdfLaTeX."""
    itself = _SPELLINGS.get(letter[0], letter[0]) + letter[1:]
    return rf"{{\ifdefined\Umathchar {itself}\else {substitute}\fi}}"
