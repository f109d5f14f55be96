"""Whatever is pasted into a label compiles, and prints as itself."""

import re
import shutil
import subprocess
from unicodedata import normalize

import pytest

from mrtbinary.reporting.latex_text import as_latex_text

# Latin, accents and Greek; punctuation, symbols and arrows; wide forms; mathematics; emoji.
COMMON = [(0x20, 0x7F), (0xA0, 0x400), (0x1E00, 0x1F00), (0x2000, 0x2300), (0xFF01, 0xFF5F)]
RARE = [
    (0x1D00, 0x2E80),
    (0xFB00, 0xFB07),
    (0xFE00, 0xFE10),
    (0x1D400, 0x1D800),
    (0x1F300, 0x1F700),
]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("\u22121 SD", "$-$1 SD"),
        ("\u2248\u202f5", r"$\approx$\,5"),
        ("SpO\u2082", r"SpO\textsubscript{2}"),
        ("day\u207b\u00b9", "day\\textsuperscript{$-$}\u00b9"),
        ("\u039e\u0391", r"$\Xi$A"),
        ("1\u2153", r"1$\frac{1}{3}$"),
        ("\u02c220\u02daC in Hawai\u02bbi", r"\textless{}20°C in Hawai`{}i"),
        ("5\uff05", r"5\%"),
        ("Größe, 20 °C, m², 5 €", "Größe, 20 °C, m², 5 €"),
        ("年齢、Пол", "年齢、Пол"),
    ],
)
def test_spellings(text, latex):
    assert as_latex_text(text) == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("blocks", [COMMON, pytest.param(RARE, marks=pytest.mark.slow)])
def test_every_character_compiles(blocks, tmp_path):
    marks = [chr(code) for block in blocks for code in range(*block)]
    # A few of these are only another form of a letter of another script.
    marks = [
        x for x in marks if not re.search("[\u0400-\u05ff\u3000-\u9fff]", normalize("NFKC", x))
    ]
    marks += [base + accent for base in "x%\\β≈ą" for accent in "\u0302\u0304\u0338"]
    body = "\n\n".join(as_latex_text(f"{mark} a{mark}") for mark in marks)
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "marks.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "marks.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-600:]
