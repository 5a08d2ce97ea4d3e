"""Our four kinds of panel, on Grafana's Foundation SDK. Colours always mean the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import DataSourceRef

SOURCE = DataSourceRef("prometheus", "${datasource}")
BAD, DOUBTFUL, GOOD, PASSIVE, PLAIN = "red", "orange", "green", "blue", "text"
KEEP_VIEW = "${datasource:queryparam}&${namespace:queryparam}&${pod:queryparam}&${__url_time_range}"

Builder = TypeVar("Builder", stat.Panel, timeseries.Panel, statetimeline.Panel)
Words = Mapping[object, tuple[str, str]]
"""The text and the colour that stand for each value."""
Steps = Mapping[float | None, str]
"""The colour from each value up. The first key is None."""


@dataclass(frozen=True)
class Column:
    heading: str
    width: int | None = None
    words: Words | None = None
    decimals: int | None = None


def figure(
    title: str,
    description: str,
    queries: str | Mapping[str, str],
    *,
    steps: Steps | None = None,
    words: Words | None = None,
    absent: str = "Unknown",
    decimals: int = 0,
) -> stat.Panel:
    """The present value, large. Several queries stand side by side, each under its legend."""
    named = not isinstance(queries, str)
    missing = model.DashboardSpecialValueMapOptions("null", model.ValueMappingResult(absent, PLAIN))
    panel = (
        _panel(stat.Panel(), title, description, queries if named else {"": queries}, instant=True)
        .mappings([*_mappings(words), model.SpecialValueMap(missing)])
        .thresholds(_thresholds(steps or {None: PLAIN}))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .text(common.VizTextDisplayOptions().title_size(13).value_size(22))
    )
    if named and all("{{node}}" in legend for legend in queries):
        panel.data_links([_node_link("${__field.labels.node}")])
    return (
        panel.decimals(decimals)
        .graph_mode("none")
        .text_mode("value_and_name" if named else "value")
        .height(3)
    )


def listing(
    title: str,
    description: str,
    queries: Sequence[str],
    columns: Mapping[str, Column],
    *,
    absent: str,
    worst_first: str,
) -> table.Panel:
    """A row for each series. `columns` are labels, and `Value` or `Value #A` for the samples."""
    panel = table.Panel().title(title).description(description).datasource(SOURCE)
    for number, query in enumerate(queries):
        panel.with_target(_target(number, query).format("table").instant())
    order = {name: place for place, name in enumerate(columns)}
    for name, options in {
        "merge": {},
        "filterFieldsByName": {"include": {"names": list(columns)}},
        "sortBy": {"sort": [{"field": worst_first, "desc": True}]},
        "organize": {"indexByName": order},
    }.items():
        panel.with_transformation(model.DataTransformerConfig(name, options=options))
    for name, column in columns.items():
        properties = {
            "displayName": column.heading,
            "custom.width": column.width,
            "decimals": column.decimals,
            "noValue": "-",
            "mappings": _mappings(column.words) or None,
            "custom.cellOptions": {"type": "color-text"} if column.words else None,
            "links": [_node_link("${__value.raw}").build()] if name == "node" else None,
        }
        given = [model.DynamicConfigValue(*it) for it in properties.items() if it[1] is not None]
        panel.override_by_name(name, given)
    plain = _thresholds({None: PLAIN})
    return panel.thresholds(plain).no_value(absent).align("left").min_width(80).height(6)


def graph(
    title: str,
    description: str,
    queries: Mapping[str, str],
    *,
    unit: str = "none",
    top: float = 1,
    colours: Mapping[str, str] | None = None,
    shades_of: str | None = None,
    line_at: float | None = None,
    absent: str = "None",
) -> timeseries.Panel:
    """Lines over time, on an axis from 0 to at least `top`. A line of one node links to it."""
    panel = (
        _panel(timeseries.Panel(), title, description, queries)
        .legend(
            common.VizLegendOptions().show_legend(True).display_mode("list").placement("bottom")
        )
        .color_scheme(dashboard.FieldColor().mode("palette-classic"))
        .show_points("never")
    )
    if shades_of:
        panel.color_scheme(dashboard.FieldColor().mode("shades").fixed_color(shades_of))
    for name, colour in (colours or {}).items():
        fixed = model.FieldColor("fixed", colour)
        panel.override_by_name(name, [model.DynamicConfigValue("color", fixed)])
    if all("{{node}}" in legend for legend in queries):
        panel.data_links([_node_link("${__field.labels.node}")])
    if line_at is not None:
        panel.thresholds(_thresholds({None: "transparent", line_at: PLAIN}))
        panel.thresholds_style(common.GraphThresholdsStyleConfig().mode("dashed"))
    return panel.unit(unit).min(0).axis_soft_max(top).line_width(2).no_value(absent).height(8)


def timeline(title: str, description: str, query: str, words: Words) -> statetimeline.Panel:
    """A band for each node."""
    return (
        _panel(statetimeline.Panel(), title, description, {"{{node}}": query})
        .mappings(_mappings(words))
        .color_scheme(dashboard.FieldColor().mode("fixed").fixed_color(PLAIN))
        .legend(
            common.VizLegendOptions().show_legend(True).display_mode("list").placement("bottom")
        )
        .data_links([_node_link("${__field.labels.node}")])
        .axis_width(290)
        .disable_pagination()
        .merge_values(True)
        .show_value("auto")
        .fill_opacity(80)
    )


def _panel(
    panel: Builder, title: str, description: str, queries: Mapping[str, str], instant: bool = False
) -> Builder:
    for number, (legend, query) in enumerate(queries.items()):
        target = _target(number, query).legend_format(legend)
        panel.with_target(target.instant() if instant else target.range())
    return panel.title(title).description(description).datasource(SOURCE)


def _target(number: int, query: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(chr(ord("A") + number)).expr(query)


def _mappings(words: Words | None) -> list[model.ValueMap]:
    results = {str(value): model.ValueMappingResult(*look) for value, look in (words or {}).items()}
    return [model.ValueMap(results)] if results else []


def _thresholds(steps: Steps) -> dashboard.ThresholdsConfig:
    levels = [model.Threshold(value, colour) for value, colour in steps.items()]
    return dashboard.ThresholdsConfig().mode("absolute").steps(levels)


def _node_link(node: str) -> dashboard.DashboardLink:
    url = f"/d/qgars-node?var-node={node}&{KEEP_VIEW}"
    return dashboard.DashboardLink("Open this node").url(url)
