"""What a scenario changes in each district, who gains and loses there, and the flows between."""

from collections.abc import Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo.analysis.changes import KEEPING, estimate_noise, subtract_figures
from nodegeo.analysis.districts import Districts
from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.layers import build_flow_layer
from nodegeo.results.result import Result

#: Figures by home zone, as from `measure_zone_gains`.
Gains = Mapping[str, Floats]

_COUNTS = ("workers", "jobs", "live_and_work", "commute_out", "commute_in", "unmatched_workers")
_MEANS = ("mean_cost", "mean_cost_in")
_SAME_WORKERS, _KEEPING_JOBS = "mean_cost_change_same_workers", f"mean_cost_change{KEEPING}"
#: What each group has too.
_OF_GROUPS = (
    *(_KEEPING_JOBS, f"better_off{KEEPING}", f"worse_off{KEEPING}", "cut_off"),
    *(_SAME_WORKERS, "better_off", "worse_off", "lost_job", "found_job"),
)


def compare_districts(
    before: Result, after: Result, gains: Mapping[str, Gains], other_seeds: Sequence[Gains]
) -> dict[str, gpd.GeoDataFrame]:
    """Return the two layers. `gains` are everyone's, under no name, and each group's, by suffix."""
    assert before.districts is not None and after.districts is not None
    new, districts = after.districts, Districts.of(after.zones)
    old = before.districts.set_index("district").reindex(new["district"])
    columns = {"district": new["district"]}
    for name in (*_COUNTS, *_MEANS):
        was, now = (table[name].to_numpy(dtype=float) for table in (old, new))
        was = np.nan_to_num(was) if name in _COUNTS else was
        columns |= {f"{name}_base": was, name: now, f"{name}_change": subtract_figures(was, now)}

    for suffix, by_zone in gains.items():
        matched = [_count_matched(result, suffix, len(after.zones)) for result in (before, after)]
        sums = _add_up_gains(districts, by_zone, *matched)
        columns |= {name + suffix: sums[name] for name in (_OF_GROUPS if suffix else sums)}
        if not suffix:
            by_seed = [_add_up_gains(districts, other, *matched) for other in other_seeds]
            for name in (_KEEPING_JOBS, _SAME_WORKERS):
                noise = np.full(len(new), np.nan)
                if by_seed:
                    others = np.stack([other[name] for other in by_seed], axis=-1)
                    noise = estimate_noise(sums[name], others, after.allocation.draws)
                columns[f"{name}_noise"] = noise
    table = pd.DataFrame(columns).assign(outside=new["outside"])
    return {
        "district_changes": gpd.GeoDataFrame(table, geometry=new.geometry.to_numpy(), crs=DEGREES),
        "district_flow_changes": _compare_flows(before, after),
    }


def _count_matched(result: Result, suffix: str, zones: int) -> Floats:
    """Count each zone's matched workers. A zone that the run lacks has none."""
    matched = result.zones[f"workers{suffix}"] - result.zones[f"unmatched_workers{suffix}"]
    return np.pad(matched.to_numpy(dtype=float), (0, zones - len(matched)))


def _add_up_gains(
    districts: Districts, by_zone: Gains, before: Floats, after: Floats
) -> dict[str, Floats]:
    """Sum the counts, and average each change in the mean over the workers whom it is of."""
    compared = {
        _KEEPING_JOBS: before - by_zone["cut_off"],
        _SAME_WORKERS: np.minimum(before, after),
    }
    means = {name: districts.average(by_zone[name], compared[name]) for name in compared}
    sums = {name: districts.add_up(by_zone[name]) for name in by_zone if "mean" not in name}
    return {name: values.round(9) for name, values in (means | sums).items()}


def _compare_flows(before: Result, after: Result) -> gpd.GeoDataFrame:
    assert before.district_flows is not None and after.district_flows is not None
    assert after.districts is not None
    names, sides = pd.Index(after.districts["district"]), []
    for flows, suffix in ((before.district_flows, "_base"), (after.district_flows, "")):
        pair = names.get_indexer(flows["origin"]) * len(names)
        pair += names.get_indexer(flows["destination"])
        sides.append(pd.DataFrame(flows[["flow", "mean_cost"]]).set_axis(pair).add_suffix(suffix))
    both = sides[0].join(sides[1], how="outer")
    origin, destination = np.divmod(both.index.to_numpy(), len(names))
    base, flow = (both[name].fillna(0).to_numpy(dtype=float) for name in ("flow_base", "flow"))
    columns = {"origin": names[origin], "destination": names[destination]}
    columns |= {"base": base, "flow": flow, "change": subtract_figures(base, flow)}
    columns |= {name: both[name].to_numpy() for name in ("mean_cost_base", "mean_cost")}
    return build_flow_layer(pd.DataFrame(columns), after.districts, origin, destination)
