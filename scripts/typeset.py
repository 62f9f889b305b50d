"""Typeset paper/report.pdf from the figures and numbers that the notebooks wrote."""

import sys
from pathlib import Path

import typst

from netcaliber.files import replacing

ROOT = Path(__file__).resolve().parents[1]


def typeset() -> bytes:
    """Give the PDF. Only typst's own fonts are used, so that it is the same everywhere."""
    return typst.compile(ROOT / "paper" / "report.typ", root=ROOT, ignore_system_fonts=True)


if __name__ == "__main__":
    try:
        pdf = typeset()
    except typst.TypstError as error:
        sys.exit(f"The report failed: {error}\nIf a file or number is missing, run `make figures`.")
    with replacing(ROOT / "paper" / "report.pdf") as scratch:
        scratch.write_bytes(pdf)
    print("Wrote paper/report.pdf")
