"""What headings and labels mean, in the languages that agencies publish in."""

import re
import unicodedata

#: The two ends of a trip, and what the rows of a square table may be.
SQUARE_ROWS = ORIGINS, DESTINATIONS = "origins", "destinations"

_TOTAL = (
    r"(grand |sub[- ]?)?(totals?|totale[sn]?|totaux|totaal|totais|totalt|(ins)?gesamt(ergebnis|"
    r"summe)?|ergebnis|zusammen|i alt|yhteensä|ogółem|razem|celkem|spolu|összesen|ukupno|skupaj|"
    r"kokku|toplam|jumlah|всего|итого|σύνολο|合計|合计|総数|总计|總計|합계)"
)
#: A label that is nothing but a word for a total.
ONLY_TOTAL = re.compile(rf"{_TOTAL}\W*", re.I)
#: A label with such a word in it, as in "North total".
SURE_TOTAL = re.compile(rf"(.*\W)?{_TOTAL}\b.*", re.I)
#: How the label of a total may start. So may a zone's name: All Saints, SoMa.
TOTAL_LABEL = re.compile(rf"({_TOTAL}|sum|summa|suma|summe|somme|soma|all|ensemble)\b", re.I)

# Short words tell only at the start of a heading. The others are matched at the start of a word.
_END = re.compile(
    r"(?P<origins>^(from|von|van|fra|fran|desde|o|h)\b|\b(ur|purp|res|otaz|home|orig|dcran)\b|"
    r"\b(origin|origen|origem|resid|domicil|wohn|quell|herkunft|woon|herkomst|bopæl|bopael|bosted|"
    r"bostad|asuin|zamieszk|bydlis|morada|lakohely|elukoht|lives? in|production|src\b|жительств|"
    r"проживан)|常住|居住|出発|거주)|"
    r"(?P<destinations>^(to|nach|naar|til|till|hacia|vers|d|w)\b|\b(pow|powp|dzn|dtaz|work|dest|"
    r"dclt|werk)\b|\b(destin|workplace|arbeits|ziel|werkge|werkpl|werkreg|bestemming|arbejds|"
    r"arbeids|arbets|tyopaik|travail|trabaj|trabalh|treball|lavoro|pracy|pracovis|munkahely|"
    r"tookoht|works in|job loc|(place|area|zone) of employ|attraction|dst\b|работы)|"
    r"従業|勤務|到着|근무)"
)
# These say who or what is counted, and name no end.
_NAME_OF_THE_SUBJECT = re.compile(
    r"\b((journeys?|travel|trips?|commut\w+) to work|work (trips?|journeys?|flows?|tours?)|"
    r"traba(j|lh)ador\w*|travailleurs?|arbeits(weg|kraft|pendl)\w*|viajes al trabajo)\b"
)
_ELSEWHERE = re.compile(
    r"\b(out(side)?|others?|rest[eo]?|elsewhere|abroad|overseas|offshore|extern\w*|foreign|unknown|"
    r"no fixed|not stated|home|ubrig\w*|sonstig\w*|ausland|ausserhalb|autres?|hors|etranger|"
    r"ou?tr[oa]s?|fuera|extranjero|fora|exterior|altr[oie]|estero|overige?|buiten(land)?)\b"
)
_MEASURE = re.compile(
    r"%|#|\b(number|no|nr|num|n|row|index|rank|id|fid|code|year|population|pop|share|percent\w*|"
    r"km2|mean|average|count|workers|jobs|nummer|jahr|anteil|einwohner|numero|annee|ano|poblacion)\b"
    r"|^(area|objectid|shape \w+|rang|flache|superficie|befolkning|bevolking)$"
)
_NO_PART = re.compile(
    r"%|\b((19|20)\d\d|percent\w*|prozent\w*|pourcent\w*|porcent\w*|shares?|anteil\w*|margins?|"
    r"moe|errors?|mean|average|median|distances?|minutes|change|of which|d[ao]r?(unter|von)|dont|"
    r"waarvan|varav|heraf|di cui|persons|people|both|all|scenario|forecast|base\w*)\b"
)


def is_total(label: str) -> bool:
    """Tell whether a label may be that of a total: "Total", "North total", "Sum", "All zones"."""
    return bool(TOTAL_LABEL.match(label) or SURE_TOTAL.fullmatch(label))


def split_words(heading: str) -> str:
    """Return a heading as plain words in lower case: "fromId" as "from id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|[_.]", " ", heading).casefold()
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", spaced))
    return unicodedata.normalize("NFC", unaccented).strip()


def list_trip_ends(heading: str) -> list[str]:
    """Return which of `ORIGINS` and `DESTINATIONS` a heading speaks of, in its own order."""
    words = _NAME_OF_THE_SUBJECT.sub("", split_words(heading))
    found = (ORIGINS if match[ORIGINS] else DESTINATIONS for match in _END.finditer(words))
    return list(dict.fromkeys(found))


def is_elsewhere(label: str) -> bool:
    """Tell whether a label stands for places beyond a table's zones, as "Rest of Wales" does."""
    return bool(_ELSEWHERE.search(split_words(label)))


def may_be_part(caption: str) -> bool:
    """Tell whether a table may add to others, as "Women" does and "2021" or "Percent" does not."""
    return not _NO_PART.search(split_words(caption))


def is_measure(label: str) -> bool:
    """Tell whether a label names a figure about a place, as "Population" does, and no place."""
    return bool(_MEASURE.search(split_words(label)))
