"""Tell whether LODES files belong together, and what is not counted for want of one."""

from collections.abc import Sequence

import numpy as np

from nodegeo.arrays import Ints
from nodegeo.errors import InputError, amount, counted, listing
from nodegeo.inputs.census.codes import DIGITS, area_of
from nodegeo.inputs.census.lodes import Lodes, own_ends
from nodegeo.inputs.census.states import State
from nodegeo.inputs.census.zones import BlockCounts
from nodegeo.inputs.crossing import DROP, KEEP
from nodegeo.reporting import Reporter

# Blocks are numbered afresh at each census, so far more than this is missing from the wrong one.
_OTHER_CENSUS = 0.1


def check_known(lodes: Lodes, known: Ints, counties: Ints, source: str, reporter: Reporter) -> None:
    """Refuse counts of another census than the `known` blocks, and report a few that are not."""
    groups = np.unique(area_of(known, "block group"))
    for ends, counts in own_ends(lodes):
        blocks = ends.to_numpy()
        unknown = np.isin(area_of(blocks, "county"), counties) & ~np.isin(blocks, known)
        if not counts[unknown].any():
            continue
        covered = np.isin(area_of(blocks, "block group"), groups)
        examples = listing((f"{b:0{DIGITS['block']}}" for b in np.unique(blocks[unknown])), 2)
        people = counted(counts[unknown].sum(), "worker" if ends.name == "home" else "job")
        versions = "LODES 8 has the blocks of the 2020 census, and LODES 7 those of 2010."
        if counts[unknown & covered].sum() > _OTHER_CENSUS * counts[covered].sum():
            raise InputError(
                f"{source} lacks the blocks of {people} of {amount(counts.sum())} ({examples}). "
                f"{versions} Use files of one version, or set `version` under [census]."
            )
        reporter.warn(
            f"{source} lacks the blocks of {people} ({examples}), which count as outside the "
            f"area. {versions}"
        )


def check_counts(counts: BlockCounts, area: str, source: str, reporter: Reporter) -> None:
    """Refuse an area with nobody to match, and report those who cross its boundary."""
    crossing = counts.crossing
    is_peopled = bool(crossing.resident_workers and crossing.jobs)
    if not (crossing.live_and_work_inside if crossing.rule == DROP else is_peopled):
        raise InputError(
            f"{source}: {area} has {counted(crossing.resident_workers, 'resident worker')} and "
            f"{counted(crossing.jobs, 'job')}, and nobody both lives and works in it. Take a wider "
            "area" + (f', or set cross_boundary = "{KEEP}".' if is_peopled else ".")
        )
    crossing.report(source, reporter)
    if counts.disagree:
        reporter.warn(
            "Some blocks have more commuters in `od` than in `rac` or `wac`, so those who cross "
            "the boundary are miscounted. Use files of one year and job type."
        )


def warn_of_missing_files(
    lodes: Lodes, states: Sequence[State], source: str, reporter: Reporter
) -> None:
    """Say who is not counted."""
    if lodes.od is None:
        return
    home, work = (area_of(lodes.od[end].to_numpy(), "state") for end in ("home", "work"))
    has_aux, warn = lodes.has_aux, reporter.warn
    if lacking := [state.name for state in states if state.fips not in work[home == work]]:
        warn(f"{source} has no flow within {listing(lacking)}. Add its `main` file to `od`.")
    if len(states) > 1 and not has_aux:
        warn(f"{source} has no flow between states. Add each state's `aux` file to `od`.")
    if lodes.rac is None:
        warn(f"{source} has no `rac` file, so residents who work out of state are not counted.")
    if lodes.wac is None and not has_aux:
        warn(
            f"{source} has no `wac` or `aux` file, so jobs held from out of state are not counted."
        )
