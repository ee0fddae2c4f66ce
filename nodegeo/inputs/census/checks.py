"""Tell whether LODES files belong together, and what is not counted for want of one."""

import re
from collections.abc import Sequence

import numpy as np

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import DIGITS, JOB_TYPES, area_of
from nodegeo.inputs.census.lodes import Lodes, LodesFiles, own_ends
from nodegeo.inputs.census.states import State
from nodegeo.inputs.census.zones import BlockCounts
from nodegeo.inputs.crossing import DROP, KEEP

# Blocks are numbered afresh at each census, so far more than this is missing from the wrong one.
_OTHER_CENSUS = 0.1
_PUBLISHED_NAME = re.compile(r"(?:_(S000|S[AEI]0\d))?_(JT0\d)_(20\d\d)")


def year_of_files(
    files: LodesFiles, year: int | None, job_type: str, reporter: Reporter
) -> int | None:
    """Return the year that the names of files on disk agree on, and report what does not agree."""
    names = [path.name for paths in files for path in paths]
    found = {name: own for name in names if (own := _PUBLISHED_NAME.search(name.upper()))}
    types, years = ({own[part] for own in found.values()} for part in (2, 3))
    if len(types) > 1 or len(years) > 1:
        reporter.warn(
            f"By their names, {listing(found)} are not of one year and job type, so their workers "
            "and jobs do not go together."
        )
    if segments := [name for name, own in found.items() if own[1] not in (None, "S000")]:
        reporter.warn(
            f"By its name, {listing(segments)} counts only one segment of the workers. For "
            "everyone, use the file with S000 in its name, and set `groups` to split them."
        )
    own_year = int(*years) if len(years) == 1 and len(found) == len(names) else None
    differs = {
        "year": year not in (None, own_year),
        "job_type": job_type != "all" and types != {JOB_TYPES[job_type]},
    }
    for key in filter(differs.get, differs):
        reporter.warn(f"`{key}` has no effect on files on disk ({listing(names, 3)}).")
    return own_year


def check_states(lodes: Lodes, states: Sequence[State]) -> None:
    """Refuse counts by home or by work that leave out one of the area's states."""
    for key, table, end in (("rac", lodes.rac, "home"), ("wac", lodes.wac, "work")):
        if table is not None:
            held = set(np.unique(area_of(table[end].to_numpy(), "state")).tolist())
            if lacking := [state.name for state in states if state.fips not in held]:
                raise InputError(
                    f"No `{key}` file has a block of the area in {listing(lacking)}. Give `{key}` "
                    "a file for each state, or narrow the area with `state` or `county`."
                )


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
