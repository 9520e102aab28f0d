"""Draw docs/images/speed.png from the first table of docs/performance.md, so that the two cannot disagree."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"


def rows():
    """The label, the ratio and the target of each row."""
    table = re.search(r"^\|.*?\n\n", (DOCS / "performance.md").read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    for line in table[0].strip().splitlines()[2:]:
        work, _, peer, _, ratio, target = (cell.strip(" `") for cell in line.strip("|").split("|"))
        numbers = (float(re.match(r"[\d,.]+", cell)[0].replace(",", "")) for cell in (ratio, target))
        yield f"{work.replace('`', '')} ({peer})", *numbers


if __name__ == "__main__":
    labels, ratios, targets = zip(*rows(), strict=True)
    figure = Figure(figsize=(9, 0.9 + 0.3 * len(labels)), layout="constrained")
    axes = figure.subplots()
    axes.barh(labels, ratios, color="#4c8cbf", height=0.65)
    axes.plot(targets, labels, "k|", markersize=14, markeredgewidth=2, label="target")
    for place, (ratio, target) in enumerate(zip(ratios, targets, strict=True)):
        axes.text(1.1 * max(ratio, target), place, f"{ratio:,g}", va="center")
    axes.set(xscale="log", xlim=(0.8, 2.5 * max(ratios)), xlabel="times as fast as the peer, one thread each")
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(DOCS / "images/speed.png", dpi=100)
