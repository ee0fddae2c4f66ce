"""Where the Census Bureau keeps LODES and TIGER files, and which years it has."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from pathlib import Path

from nodegeo._utils.text import listing
from nodegeo.errors import DownloadError, InputError
from nodegeo.inputs.census.codes import FIRST_YEAR, JOB_TYPES
from nodegeo.inputs.census.downloads import Downloads
from nodegeo.inputs.census.lodes import LodesFiles, has_rows
from nodegeo.inputs.census.states import State

# An edition of TIGER with each version's census geography. Later ones recode Connecticut.
_TIGER_YEAR = {7: 2019, 8: 2021}
_TIGER_FILES = {
    "tract": "TRACT/tl_{year}_{state:02}_tract.zip",
    "block group": "BG/tl_{year}_{state:02}_bg.zip",
}
_TIGER_BLOCKS = {
    7: "TABBLOCK/tl_{year}_{state:02}_tabblock10.zip",
    8: "TABBLOCK20/tl_{year}_{state:02}_tabblock20.zip",
}


@dataclass(frozen=True)
class CensusServer:
    """One version of LODES, and the shapes that go with it."""

    downloads: Downloads
    lodes_url: str
    tiger_url: str
    version: int

    def crosswalk(self, state: State) -> Path | None:
        """Return a state's list of blocks, if the server has it."""
        return self.downloads.get(self.crosswalk_url(state))

    def crosswalk_url(self, state: State) -> str:
        return self._url(state, f"{state.code.lower()}_xwalk.csv.gz")

    def shapes(self, state: State, level: str) -> Path | None:
        """Return a state's shapes at this level or, failing that, its blocks."""
        year = _TIGER_YEAR[self.version]
        for pattern in filter(None, [_TIGER_FILES.get(level), _TIGER_BLOCKS[self.version]]):
            name = pattern.format(year=year, state=state.fips)
            if path := self.downloads.get(f"{self.tiger_url.rstrip('/')}/TIGER{year}/{name}"):
                return path
        return None

    def counts(
        self, states: Sequence[State], year: int | None, job_type: str, rule: str | None
    ) -> tuple[int, LodesFiles]:
        """Return the files of a year, or of the latest that every state has.

        The rule "drop" needs the flows. "keep" does with them only if no year has the counts by
        home and by work. With no rule, a year that was asked for may have either.
        """
        flows, margins = ["od_main", "od_aux"] if len(states) > 1 else ["od_main"], ["wac", "rac"]
        either = [flows, margins] if year else [flows]
        choices = {"drop": [flows], "keep": [margins, flows], None: either}
        years = [year] if year else range(date.today().year - 1, FIRST_YEAR - 1, -1)
        missing = []
        for parts, each in product(choices[rule], years):
            try:
                lacking = self._lacking(states, parts, each, job_type)
            except DownloadError as error:
                hint = "" if year else f" If {each} is not published yet, give an earlier `year`."
                raise DownloadError(f"{error}{hint}") from error
            if not lacking:
                main, aux, rac, wac = (
                    self._of_all(states, part, each, job_type)
                    for part in ("od_main", "od_aux", "rac", "wac")
                )
                has_flows = not self._lacking(states, flows, each, job_type)
                return each, LodesFiles(main + aux if has_flows else [], rac, wac)
            missing.append(lacking)

        telling = next((url for url in missing if "_od_aux_" in url), missing[0])
        asked = f'{year} (job_type = "{job_type}")' if year else f"any year of {job_type} jobs"
        cure = "Check `job_type`, and `lodes_url` in [download]."
        if year:
            cure = "Some states lack some years. Give another `year`, or none for the latest."
        raise InputError(
            f"LODES {self.version} has no data for {listing(s.name for s in states)} in {asked}: "
            f"{telling} is missing or empty. {cure}"
        )

    def _lacking(
        self, states: Sequence[State], parts: Sequence[str], year: int, job_type: str
    ) -> str | None:
        """Return the address of the first file that is missing. Only `aux` may have no rows."""
        for part in parts:
            for state in states:
                url = self._counts_url(state, part, year, job_type)
                if not (path := self.downloads.get(url)) or not (
                    part == "od_aux" or has_rows(path)
                ):
                    return url
        return None

    def _of_all(self, states: Sequence[State], part: str, year: int, job_type: str) -> list[Path]:
        if self._lacking(states, [part], year, job_type):
            return []
        urls = (self._counts_url(state, part, year, job_type) for state in states)
        return list(filter(None, map(self.downloads.get, urls)))

    def _counts_url(self, state: State, part: str, year: int, job_type: str) -> str:
        folder, middle = ("od", part) if part.startswith("od") else (part, f"{part}_S000")
        name = f"{state.code.lower()}_{middle}_{JOB_TYPES[job_type]}_{year}.csv.gz"
        return self._url(state, f"{folder}/{name}")

    def _url(self, state: State, name: str) -> str:
        return f"{self.lodes_url.rstrip('/')}/LODES{self.version}/{state.code.lower()}/{name}"
