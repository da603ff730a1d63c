"""One HTML page that needs no other file, with the same figures beside it as JSON."""

import base64
import io
import json
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from givd.study.evaluation.plots import figures
from givd.study.evaluation.result import Evaluation
from givd.study.evaluation.tables import TextTable, headline, ranking, tables, verdict

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>givd evaluation</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 75rem; margin: 2rem auto; padding: 0 1rem }
h2, figcaption { font-size: 1rem; font-weight: 600; margin: 2rem 0 .5rem }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
tr > :first-child { text-align: left; padding-left: 0 }
figure { margin: 0 }
img { max-width: 100% }
</style>
<h1>givd evaluation</h1>"""
_METHOD = (
    "Each ray is answered by the fit in force at its time. dSTEC is the error in the change along "
    "a phase arc from its highest scored ray, so biases cancel in it."
)


def write_report(result: Evaluation, folder: Path) -> Path:
    parts = [_HEAD, f"<p><b>{escape(verdict(result))}</b></p>", _table(ranking(result))]
    parts += [f"<p>{escape(text)}</p>" for text in (headline(result), _METHOD, *result.notes)]
    parts += map(_table, tables(result))
    parts += [_figure(caption, figure) for caption, figure in figures(result)]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "figures.json").write_text(json.dumps(result.document(), indent=2), "utf-8")
    page = folder / "index.html"
    page.write_text("\n".join([*parts, "</html>\n"]), "utf-8")
    return page


def _table(table: TextTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = "\n".join([row(table.rows[0], "th"), *(row(cells, "td") for cells in table.rows[1:])])
    return f"<h2>{escape(table.title)}</h2>\n<div><table>\n{rows}\n</table></div>"


def _figure(caption: str, figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100)
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    text = escape(caption)
    return f'<figure><figcaption>{text}</figcaption><img alt="{text}" src="{source}"></figure>'
