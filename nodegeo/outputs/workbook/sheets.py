"""The sheets of a workbook, made from any layers and any summary.

Every layer becomes a sheet with all its columns. `_RULES` only names, orders and shortens those
that it knows.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.text import listing
from nodegeo.analysis.stretches import name_roads, number_roads
from nodegeo.inputs.ids import as_text
from nodegeo.outputs.captions import describe_method, name_commute_unit
from nodegeo.outputs.gis.descriptions import describe_fields, describe_layer
from nodegeo.outputs.gis.geopackage import Layer
from nodegeo.outputs.site_text import explain_sites
from nodegeo.outputs.workbook.writer import Sheet, write_workbook

Summary = Mapping[str, Any]

# A cell takes about ten microseconds to write, so these bound the time for any size of city.
_MOST_CELLS, _FEWEST_ROWS, _MOST_IN_A_MATRIX = 150_000, 20, 60
_NOT_IN_THE_SUMMARY = (
    *("format_version", "version", "method_note", "files", "settings", "inputs", "libraries"),
    *("warnings", "trip_lengths", "matched_by_step", "baselines", "overloaded", "notes"),
)
_KEYS = ("scenario", "link", "rank", "site", "zone", "label", "district", "origin", "destination")
#: They may be the user's own numbers.
_NAMES = ("label", "district")
_LABELS = ("origin_label", "destination_label", "name")
#: They place a thing on a map, or say how its line is drawn.
_FOR_MAPS = r"geometry|oneway|snap_(lon|lat|way)|.+_(forward|backward)"


class _Rule(NamedTuple):
    """What a layer's sheet is called, and which of its rows come first or are kept."""

    title: str
    #: The greatest size of any of these columns ranks a row.
    sizes: tuple[str, ...] = ()
    #: Of each scenario, or link. With a limit, the rows are in order of size.
    most_rows: int | None = None
    #: The title of a matrix of the first of `sizes`.
    matrix: str = ""
    is_by_road: bool = False


_PEOPLE = ("workers", "jobs")
_RULES = {
    "critical_links": _Rule("Critical links"),
    "sites": _Rule("Sites"),
    "districts": _Rule("Districts", _PEOPLE),
    "district_changes": _Rule("Districts", _PEOPLE),
    "district_flows": _Rule("District flows", ("flow",), 100, "District matrix"),
    "district_flow_changes": _Rule("District flows", ("change",), 100, "District matrix"),
    "zones": _Rule("Zones", _PEOPLE),
    "zone_changes": _Rule("Zones", _PEOPLE),
    "streets": _Rule(
        "Busiest roads", ("volume_both_ways", "load_both_ways", "load"), 100, "", True
    ),
    "street_changes": _Rule("Roads that change most", ("volume_change", "change"), 50, "", True),
    "flows": _Rule("Largest flows", ("flow",), 300),
    "flow_changes": _Rule("Flows that change most", ("change",), 100),
    "selected_flows": _Rule("Selected flows", ("flow",), 100),
    "transit_stops": _Rule("Busiest stops", ("boardings",), 200),
    "transit_links": _Rule("Busiest transit links", ("riders",), 200),
    "stop_changes": _Rule("Stops that change most", ("change",), 100),
    "link_changes": _Rule("Transit links that change most", ("change",), 100),
    "fit_flows": _Rule("Fit of flows", ("error",), 50),
}
#: The sweep's steps are for a program to read, and the others repeat the zones.
_LEFT_OUT = ("trace", "fit_zones", "residuals", "scenarios", "loaded_streets")


def write_results_workbook(
    path: Path, layers: Mapping[str, Layer], summary: Summary, whole: str
) -> None:
    """Write the workbook of these layers. `whole` names the file that has every row of them."""
    sheets, meanings = [_tabulate_summary(layers, summary)], {}
    for name in dict.fromkeys([*_RULES, *layers]):
        if name in layers and name not in _LEFT_OUT:
            for sheet in _build_sheets(name, layers[name], summary, whole):
                sheets.append(sheet)
                if sheet.kind == "rows":
                    meanings[sheet.name] = describe_fields(name, list(sheet.table), summary)
    groups = [
        {"scenario": scenario["name"], "group": group, **figures}
        for scenario in summary.get("scenarios", ())
        for group, figures in (scenario["groups"] or {}).items()
    ]
    if groups:
        about = "Each group's figures in each scenario, named as in the summary."
        sheets.insert(1, Sheet("Groups", pd.json_normalize(groups, sep="_"), about, keys=2))
    write_workbook(path, [*sheets, _list_notes(sheets, meanings, summary)], summary["title"])


def _tabulate_summary(layers: Mapping[str, Layer], summary: Summary) -> Sheet:
    if not isinstance(scenarios := layers.get("scenarios"), pd.DataFrame):
        table = pd.DataFrame(_flatten(summary), columns=["Figure", "Value"], dtype=object)
        return Sheet("Summary", table, "The figures of the whole run.", kind="list")
    table = scenarios.set_index("scenario").replace("", None).dropna(axis=1, how="all")
    table = table[sorted(table, key="caution".__ne__)]
    meanings, table = describe_fields("scenarios", list(table), summary), table.astype(object).T
    table.insert(0, "Figure", table.index, allow_duplicates=True)
    meaning = [meanings.get(name, "") for name in table.index]
    table.insert(len(table.columns), "Meaning", meaning, allow_duplicates=True)
    return Sheet("Summary", table, "The figures of the base and of each scenario.", kind="list")


def _flatten(figures: Summary, before: str = "") -> Iterator[tuple[str, object]]:
    """Yield each figure of a summary, named by the keys that lead to it."""
    for key, value in figures.items():
        if key in _NOT_IN_THE_SUMMARY or value in (None, "", []):
            continue
        name = f"{before}: {key}" if before else key
        if isinstance(value, list) and key.endswith("range"):
            value = dict(zip(("5th percentile", "95th percentile"), value, strict=True))
        elif isinstance(value, list) and not any(isinstance(item, Mapping) for item in value):
            value = listing(map(as_text, value), _FEWEST_ROWS)
        elif isinstance(value, list):
            value = {str(number): item for number, item in enumerate(value[:_FEWEST_ROWS], 1)}
        if isinstance(value, Mapping):
            yield from _flatten(value, name)
        else:
            yield (name[0].upper() + name[1:]).replace("_", " "), value


def _build_sheets(name: str, layer: Layer, summary: Summary, whole: str) -> Iterator[Sheet]:
    rule = _RULES.get(name) or _Rule(name.replace("_", " ").capitalize()[:31])
    if rule.matrix and isinstance(layer, pd.DataFrame) and len(layer):
        yield _build_matrix(layer, rule, whole)
    parts, count = _split(layer)
    kept, total = [], 0
    for part in map(pd.DataFrame, parts):  # a GeoDataFrame is slower to take rows and columns of
        ranked = _rank_rows(part, rule)
        room = max(_MOST_CELLS // count // len(part.columns), _FEWEST_ROWS)
        rows = ranked[: min(room, rule.most_rows or room)]
        kept.append(part.take(rows if rule.most_rows else np.sort(rows)))
        total += len(ranked)
    if not total:
        return
    table = pd.DataFrame(pd.concat([part for part in kept if len(part)], ignore_index=True))
    ours = describe_fields(name, list(table), summary)
    table = table.drop(columns=[*table.filter(list(ours)).filter(regex=f"^({_FOR_MAPS})$")])
    table = table.drop(columns="geometry", errors="ignore")
    keys = [column for column in (*_KEYS, *_LABELS) if column in ours]
    first = [*keys, *(_find_sizes(table, rule) if rule.is_by_road else ())]
    table = table[[*first, *(column for column in table if column not in first)]]
    about, cut = describe_layer(name, {**summary, "note": ""}), ""
    if rule.is_by_road and {"name", "ref", "highway"} <= set(table):
        table = table.assign(name=name_roads(table))
        about = f"One row for each named road, at the stretch where it is greatest. {about}"
    if len(table) < total:
        which = f"largest by {' or '.join(_find_sizes(table, rule))}" if rule.sizes else "first"
        cut = f"Cut short: the {len(table):,} {which}, of {total:,} rows. "
        cut += f"All are in the layer {name} of {whole}."
    exact = [column for column in table if (ours and column not in ours) or column in _NAMES]
    yield Sheet(rule.title, table, about, cut, int(np.clip(len(keys), 1, 3)), exact)


def _split(layer: Layer) -> tuple[Iterator[pd.DataFrame], int]:
    """Return the rows of each scenario or link in turn, and how many of those there are."""
    if isinstance(layer, Mapping):
        return iter(layer.values()), len(layer)
    if not len(layer) or (key := layer.columns[0]) not in ("scenario", "link"):
        return iter([layer]), 1
    groups = layer.groupby(key, sort=False)
    return (rows for _, rows in groups), groups.ngroups


def _find_sizes(rows: pd.DataFrame, rule: _Rule) -> list[str]:
    present = [column for column in rule.sizes if column in rows]
    return present[:1] if rule.most_rows else present


def _rank_rows(rows: pd.DataFrame, rule: _Rule) -> np.ndarray:
    """Return the positions of the rows that are worth listing, the largest first."""
    if not (columns := _find_sizes(rows, rule)):
        return np.arange(len(rows))
    size = np.abs(rows[columns].to_numpy(dtype=float, na_value=0.0)).max(axis=1)
    order = np.flatnonzero(size > 0) if rule.most_rows else np.arange(len(size))
    if rule.is_by_road and {"name", "ref", "highway"} <= set(rows):
        order = order[np.argsort(-size[order], kind="stable")]
        ways = rows[["name", "ref", "highway"]].iloc[order].set_axis(order).drop_duplicates()
        ways = ways[(ways["name"] + ways["ref"] != "") & ~ways["highway"].str.endswith("_link")]
        # Without names, as in a model's own network, each stretch stands for itself.
        return np.asarray(
            ways.index[~pd.Index(number_roads(ways)).duplicated()] if len(ways) else order
        )
    if rule.most_rows and len(order) > rule.most_rows:  # only the first need be in order
        is_first = size[order] >= np.partition(size[order], -rule.most_rows)[-rule.most_rows]
        first = order[is_first]
        return np.append(first[np.argsort(-size[first], kind="stable")], order[~is_first])
    return order[np.argsort(-size[order], kind="stable")]


def _build_matrix(flows: pd.DataFrame, rule: _Rule, whole: str) -> Sheet:
    """Return a row for each origin and a column for each destination, with their totals."""
    figure, keys = rule.sizes[0], [key for key in ("scenario", "origin") if key in flows]
    ends = pd.concat([flows[figure].abs().groupby(flows[end]).sum() for end in _KEYS[-2:]])
    sizes = ends.groupby(level=0).sum()
    scenarios = flows["scenario"].nunique() if "scenario" in flows else 1
    most = min(_MOST_IN_A_MATRIX, max(int((_MOST_CELLS / scenarios) ** 0.5), _FEWEST_ROWS))
    names, cut = sorted(sizes.nlargest(most).index), ""
    rest, total = (_find_free_name(name, sizes.index) for name in ("All others", "Total"))
    if len(names) < len(sizes):
        cut = f"Cut short: the {len(names)} largest of {len(sizes):,} districts, and all others "
        cut += f"as one. Every pair is in {whole}."
    order, blocks = [*names, *([rest] if cut else [])], []
    for rows in _split(flows)[0]:
        cells = np.zeros((len(order) + 1, len(order) + 1))
        places = (pd.Index(names).get_indexer(rows[end]) % len(order) for end in _KEYS[-2:])
        np.add.at(cells, tuple(places), rows[figure].to_numpy(dtype=float))
        cells[-1], cells[:, -1] = cells.sum(axis=0), cells.sum(axis=1)
        cells[-1, -1] = cells[-1, :-1].sum()
        block = pd.DataFrame(cells, columns=[*order, total])
        block.insert(0, "Home \\ work", [*order, total], allow_duplicates=True)
        if "scenario" in keys:
            block.insert(0, "scenario", rows["scenario"].iloc[0], allow_duplicates=True)
        blocks.append(block)
    what = "Commuters" if figure == "flow" else "The change in commuters, after re-matching,"
    about = f"{what} from each home district, in a row, to each district of work, in a column."
    return Sheet(rule.matrix, pd.concat(blocks), about, cut, len(keys), kind="matrix")


def _find_free_name(name: str, taken: pd.Index) -> str:
    return _find_free_name(f"({name})", taken) if name in taken else name


def _list_notes(
    sheets: list[Sheet], meanings: Mapping[str, Mapping[str, str]], summary: Summary
) -> Sheet:
    unit = summary.get("cost_unit") or summary.get("base", {}).get("cost_unit")
    method = summary.get("method_note") or describe_method(summary["method"], summary["draws"])
    notes = [
        ("Title", "", summary["title"]),
        ("Note", "", summary["note"]),
        ("Method", summary["method"], method),
        ("Units", "", f"Costs are in {name_commute_unit(summary, unit)}, for one trip to work."),
        *(("Scope", "", note) for note in summary.get("notes", ())),
        ("Rounding", "", "Figures are rounded, so rows may not add up to their totals exactly."),
        *(("Warning", "", warning) for warning in summary["warnings"]),
        *(
            ("Warning", scenario["name"], warning)
            for scenario in summary.get("scenarios", ())
            for warning in (scenario.get("caution"), *scenario["warnings"])
        ),
        *(("Sites", "", note) for note in (explain_sites(summary) if "sites" in summary else ())),
        *(
            ("Warning", "Sites", warning)
            for warning in summary.get("sites", {}).get("warnings", ())
        ),
        *(("Sheet", sheet.name, f"{sheet.about} {sheet.cut}".strip()) for sheet in sheets),
        *(
            ("Input", entry["setting"], Path(entry["file"] or "").name)
            for entry in summary.get("inputs", ())
        ),
        ("Made with", "", f"nodegeo {summary['version']}"),
        *((name, *field) for name, fields in meanings.items() for field in fields.items()),
    ]
    table = pd.DataFrame([note for note in notes if note[2]], columns=["About", "Item", "Note"])
    return Sheet("Notes", table, kind="list")
