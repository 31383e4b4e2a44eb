"""The views of a run's report, in Bokeh. They share one data source, and so one selection."""

import functools
import html
import itertools
from typing import Any

import bokeh
import numpy as np
from bokeh import embed, layouts, models, plotting, resources
from markupsafe import Markup

from jaxmo.core.checks import signs
from jaxmo.core.solutions import Solutions
from jaxmo.plot.variables import MAX_AXES, axis_of

HELP = (
    "Drag over designs in any plot, or click rows of the table, and they are marked in all. "
    "The ring is {}. Grey points are other designs that were evaluated."
)
MAX_PAIRED, _MAX_ON_BOTH_SCALES = 10, 5
_BLUE, _ORANGE = "#2a6fbb", "#e4700c"
_MARKS: Any = {"color": _BLUE, "selection_color": _ORANGE, "nonselection_alpha": 0.15}
# In a table; its cells are always text.
_TITLES_ARE_HTML = tuple(map(int, bokeh.__version__.split(".")[:2])) < (3, 10)


def linked(
    front: Solutions,
    table: Any,
    titles: list[str],
    knee: int | None,
    curves: dict[str, Any],
    others: np.ndarray,
) -> tuple[Markup, dict[str, Markup]]:
    """The scripts, and by name the place of each view. Column i of the table is field "c{i}"."""
    columns = (table.iloc[:, i] for i in range(table.shape[1]))
    data = {
        f"c{i}": column.to_numpy(float) if column.dtype.kind in "fiu" else list(map(str, column))
        for i, column in enumerate(columns)
    }
    source = models.ColumnDataSource(data | {"design": np.arange(len(table)) + 1}, name="designs")
    tips = [("design", "@design"), *((title, f"@c{i}") for i, title in enumerate(titles[:30]))]
    views = {
        "pairs": _on_both_scales(
            functools.partial(_pairs, source, front, titles, knee, tips, others), front.f
        ),
        "parallel": _parallel(source, front, titles, knee),
        "table": _table(source, titles),
    }
    if curves:
        views["progress"] = layouts.column([_curve(name, *xy) for name, xy in curves.items()])
    script, places = embed.components(views)
    library = resources.Resources("inline", components=["bokeh", "bokeh-widgets", "bokeh-tables"])
    return Markup(library.render_js() + script), {k: Markup(div) for k, div in places.items()}


def _figure(x_label: str, y_label: str, **options: Any) -> Any:
    figure = plotting.figure(**{"tools": "box_select,tap,box_zoom,reset,save"} | options)
    # Plain text, since Bokeh would take a name with dollar signs for TeX.
    for axis, label in ((figure.xaxis, x_label), (figure.yaxis, y_label)):
        axis.axis_label = models.PlainText(label) if label else None
    figure.toolbar.active_drag = figure.tools[0]
    figure.axis.axis_label_text_font_style, figure.toolbar.logo = "normal", None
    return figure


def _on_both_scales(draw: Any, f: Any) -> Any:
    """With a tab on which the objectives that are positive have log axes."""
    linear, is_positive = draw(np.zeros(f.shape[1], bool)), (f > 0).all(0)
    if not is_positive.any() or f.shape[1] > _MAX_ON_BOTH_SCALES:
        return linear
    tabs = {"linear axes": linear, "log axes": draw(is_positive)}
    return models.Tabs(
        tabs=[models.TabPanel(child=child, title=title) for title, child in tabs.items()]
    )


def _pairs(
    source: Any,
    front: Solutions,
    titles: list[str],
    knee: int | None,
    tips: Any,
    others: np.ndarray,
    is_log: np.ndarray,
) -> Any:
    n_obj, figures = min(front.f.shape[1], MAX_PAIRED), []
    width, ways = 700 if n_obj <= 2 else 360, signs(front.labels.maximize, front.f.shape[1])
    labels = [
        f"{title}: {'lower' if way > 0 else 'higher'} is better"
        for title, way in zip(titles, ways, strict=False)
    ]
    scales, others = (
        np.where(is_log, "log", "linear").tolist(),
        others[(others[:, is_log] > 0).all(1)],
    )
    near = others[_is_near(others, front.f, is_log)]
    for i, j in list(itertools.combinations(range(n_obj), 2)) or [(0, 0)]:
        options = {
            "width": width,
            "height": width * 2 // 3 + 60,
            "name": "log pair" if is_log.any() else "pair",
        }
        figure = _figure(
            labels[i], labels[j], x_axis_type=scales[i], y_axis_type=scales[j], **options
        )
        faint = {"color": "gray", "alpha": 0.3, "nonselection_alpha": 0.3, "size": 5}
        beaten = figure.scatter(others[:, i], others[:, j], name="others", **faint)
        figure.scatter(near[:, i], near[:, j], alpha=0, size=0)  # for the axes' ranges
        if front.f_error is not None:
            (x, y), (dx, dy) = front.f.T[[i, j]], front.f_error.T[[i, j]]
            for ends in ((x - dx, y, x + dx, y), (x, y - dy, x, y + dy)):
                figure.segment(*ends, color="silver", nonselection_alpha=1)
        points = figure.scatter(f"c{i}", f"c{j}", source=source, size=7, **_MARKS)
        if knee is not None:
            ring = {
                "size": 17,
                "fill_alpha": 0,
                "line_color": "black",
                "nonselection_line_alpha": 1,
            }
            figure.scatter(
                front.f[[knee], i], front.f[[knee], j], nonselection_fill_alpha=0, **ring
            )
        in_view = [each for each in figure.renderers if each is not beaten]
        figure.x_range.renderers = figure.y_range.renderers = in_view
        figure.add_tools(models.HoverTool(renderers=[points], tooltips=tips, limit=1))
        figures.append(figure)
    return layouts.column([layouts.row(figures[i : i + 3]) for i in range(0, len(figures), 3)])


def _is_near(others: np.ndarray, f: Any, is_log: np.ndarray) -> np.ndarray:
    """Within twice the front's ranges of it. Those farther out would squeeze it into a corner."""
    others, f = (np.where(is_log, np.log(np.where(is_log, each, 1)), each) for each in (others, f))
    f = f[np.isfinite(f).all(1)]
    if len(f) < 3:
        return np.ones(len(others), bool)
    return (abs(others - (f.max(0) + f.min(0)) / 2) <= 2.5 * np.ptp(f, axis=0)).all(1)


def _parallel(source: Any, front: Solutions, titles: list[str], knee: int | None) -> Any:
    n_obj = front.f.shape[1]
    axes = [axis_of(column) for column in front.f.T]
    shown = front.labels.shown(front.x.shape[1])
    columns = front.labels.existing(front.x).T[:MAX_AXES]
    axes += [axis_of(column, how) for column, how in zip(columns, shown, strict=False)]
    places, heights = np.arange(len(axes)), np.column_stack([axis.heights for axis in axes])
    options = {"height": 420, "sizing_mode": "stretch_width", "y_range": (-0.06, 1.06)}
    figure = _figure("", "", x_range=(-0.3, len(axes) - 0.3), name="parallel", **options)
    source.data.update(xs=[places] * len(front), ys=list(heights))
    figure.add_layout(
        models.BoxAnnotation(
            right=n_obj - 0.35, fill_color="#f3f5f8", fill_alpha=1, line_alpha=0, level="image"
        )
    )
    figure.multi_line("xs", "ys", source=source, alpha=0.5, selection_alpha=1, **_MARKS)
    if knee is not None:
        figure.line(places, heights[knee], color="black", line_dash="dashed", width=2)
    for i, axis in enumerate(axes):
        source.data[f"h{i}"] = axis.heights
        figure.scatter(i, f"h{i}", source=source, size=4, **_MARKS)
        texts = {"x_offset": 5, "text_font_size": "11px", "text_baseline": "middle"}
        backing = {"background_fill_color": "white", "background_fill_alpha": 0.75}
        figure.text(
            [i] * len(axis.ticks),
            axis.ticks,
            axis.texts,
            nonselection_text_alpha=1,
            **texts,
            **backing,
        )
    figure.xaxis.ticker, figure.yaxis.visible, figure.ygrid.visible = places.tolist(), False, False
    figure.xaxis.major_label_overrides = {i: models.PlainText(titles[i]) for i in places.tolist()}
    figure.xaxis.major_label_orientation = 0.6 if len(axes) > 9 else "horizontal"
    figure.xgrid.grid_line_color = "gray"
    return figure


def _table(source: Any, titles: list[str]) -> Any:
    def column(field: str, title: str) -> Any:
        values, options = source.data[field], {}
        if isinstance(values, np.ndarray) and (values != values.round()).any():
            options["formatter"] = models.ScientificFormatter(
                precision=4, power_limit_high=6, power_limit_low=-2
            )
        width = max(90, 8 * len(title) + 30)
        title = html.escape(title) if _TITLES_ARE_HTML else title
        return models.TableColumn(field=field, title=title, width=width, **options)

    columns = [column("design", "design"), *(column(f"c{i}", t) for i, t in enumerate(titles))]
    height = min(27 * len(source.data["design"]) + 50, 420)
    options: Any = {"index_position": None, "autosize_mode": "none", "sizing_mode": "stretch_width"}
    return models.DataTable(source=source, columns=columns, height=height, **options)


def _curve(label: str, n_evals: Any, values: Any) -> Any:
    figure = _figure("evaluations", label, width=700, height=320, tools="box_zoom,reset,save")
    figure.step(
        np.asarray(n_evals), values, mode="after", color=_BLUE, line_width=2, name="progress"
    )
    figure.scatter(np.asarray(n_evals), values, color=_BLUE, size=3)
    return figure
