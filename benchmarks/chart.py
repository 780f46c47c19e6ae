"""Draw docs/images/speed.png from the table in docs/performance.md."""

import re
from pathlib import Path

from jlsd.plots.canvas import COLORS, new_figure, save

DOCS = Path(__file__).resolve().parents[1] / "docs"

if __name__ == "__main__":
    table = (DOCS / "performance.md").read_text()
    rows = re.findall(r"^\| `([\w-]+)` \|.*\| \*\*([\d.,]+)×\*\* \|", table, re.MULTILINE)
    names, ratios = zip(*rows, strict=True)
    figure = new_figure(6, 2.6)
    axes = figure.subplots()
    values = [float(ratio.replace(",", "")) for ratio in ratios]
    bars = axes.barh(names, values, color=COLORS["I"], log=True)
    axes.bar_label(bars, [f"{ratio}×" for ratio in ratios], padding=3)
    axes.set(xlabel="Times faster than LSDpy, on two CPU cores", xlim=(1, 3 * max(values)))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    save(figure, DOCS / "images/speed.png")
