"""Rerun the papers' studies: `python benches/replicate.py [paper ...] [--reuse]`.

The tables go between their markers in docs/replications.md, and the plots into docs/figures. The
timing of Drukker's tables needs Debian's r-cran-survival. --reuse keeps the cells of the last run,
which must have been of the same version.
"""

import re
import shutil
import sys

import matplotlib
from papers import cells, drukker, holden, peracchi, pfaffermayr

PAPERS = {
    paper.__name__.partition(".")[2]: paper for paper in (drukker, holden, pfaffermayr, peracchi)
}
PAGE = cells.ROOT / "docs" / "replications.md"

if __name__ == "__main__":
    matplotlib.use("Agg")
    if "--reuse" not in sys.argv:
        shutil.rmtree(cells.KEPT, ignore_errors=True)
    for name in [argument for argument in sys.argv[1:] if argument != "--reuse"] or PAPERS:
        for marker, text in PAPERS[name].tables():
            print(marker, text, sep="\n", flush=True)
            block = re.compile(rf"(?<=<!-- {marker} -->\n).*?(?=<!-- end -->)", re.S)
            PAGE.write_text(block.sub(lambda _, text=text: f"\n{text}\n", PAGE.read_text(), 1))
