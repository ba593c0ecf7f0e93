"""What a heading says about its column, in the words that keepers of records use."""

import re
from collections.abc import Callable
from functools import cache

HeadingTest = Callable[[str], bool]

SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "months": 2629800,  # a twelfth of a year
    "years": 31557600,  # 365.25 days
}
_SHORT_UNITS = {
    "milliseconds": "ms msec",
    "seconds": "s sec secs",
    "minutes": "min mins",
    "hours": "h hr hrs",
    "days": "d",
    "weeks": "w wk wks",
    "months": "mo mos",
    "years": "y yr yrs",
}
# German, Dutch, French, Spanish, Portuguese and Italian, but for tag, ore, ans and std, which mean
# other things in English headings.
_FOREIGN_UNITS = {
    "seconds": "sekunden seconden secondes segundos secondi",
    "minutes": "minuten minutos minuti",
    "hours": "stunde stunden betriebsstunden uur uren heure heures hora horas",
    "days": "tage tagen dagen jour jours día días dias giorno giorni",
    "weeks": "woche wochen weken semaine semaines semana semanas settimane",
    "months": "monate monaten maanden mois meses mesi",
    "years": "jahre jahren jaren années años anos anni",
}
_UNITS = {
    spelling: unit
    for unit, short in _SHORT_UNITS.items()
    for spelling in (unit, unit[:-1], *short.split(), *_FOREIGN_UNITS.get(unit, "").split())
}
BRACKETED = re.compile(r"\s*[(\[]([^()\[\],;]*)[)\]]$")


def unit_named(text: object) -> str | None:
    """`hrs` as `hours`."""
    return _UNITS.get(str(text).strip().lower().removesuffix("."))


@cache
def words(heading: str) -> tuple[str, ...]:
    """`machine_id`, `MachineID` and `Machine ID (old)` as machine, id."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", BRACKETED.sub("", heading))
    return tuple(re.findall(r"[^\W_]+", parted.casefold()))


def is_no_plain_time(heading: str) -> bool:
    """Whether it speaks of a factor, as `Life (1000 h)` does, or of a distance or a count."""
    return bool(
        re.search(r"(?i)[(\[x×]\s*10+\b|thousand|million|kilo|\bk(h|hrs?)\b|10\^", heading)
    ) or (names_a_unit(heading) and not unit_of(heading))


def unit_of(heading: str) -> str | None:
    """The unit of time in `Time (h)`, `time_h`, `hours` or `days to failure`."""
    if bracket := BRACKETED.search(heading):
        return unit_named(bracket[1].removeprefix("in "))
    own = words(heading)
    # A single letter is a unit only at the end, after what it measures.
    spelt = [word for k, word in enumerate(own) if len(word) > 1 or 0 < k == len(own) - 1]
    return next(filter(None, map(unit_named, spelt)), None)


def reads(listed: str) -> HeadingTest:
    """The test that a heading is one of these, which commas part."""
    wanted = {each.replace(" ", "") for each in listed.split(",")}
    return lambda heading: "".join(words(heading)) in wanted


def has_word(listed: str) -> HeadingTest:
    """The test that a heading has one of these words."""
    wanted = set(listed.split())
    return lambda heading: not wanted.isdisjoint(words(heading))


_MACHINES = (
    "unit machine asset equipment device component item serial tag node host server subject "
    "patient ptnum specimen system pump motor engine turbine compressor generator vehicle truck "
    "valve drive disk"
)
_IDENTIFIERS = "id no nr num number name code"


def names_a_machine(heading: str) -> bool:
    """As `pump`, `asset_id` or `Serial No` do, and `machine type` does not."""
    allowed = f"{_MACHINES} {_IDENTIFIERS}".split()
    own = [word.removesuffix("id") or word for word in words(heading)]
    return not set(_MACHINES.split()).isdisjoint(own) and set(own) <= set(allowed)


def names_a_unit(heading: str) -> bool:
    return bool(unit_of(heading)) or has_word("cycles miles km kilometres kilometers")(heading)


IDENTIFIER = has_word(_IDENTIFIERS)
PLACE = has_word("site plant line station location area farm")
INSTANT = has_word("time timestamp datetime date")
DURATION = has_word(
    "duration life lives lifetime downtime uptime ttf ttr tbf futime stime survtime runtime"
)
START = has_word(
    "start started starts begin began begins from opened onset installed commissioned starttime "
    "startdate"
)
_ENDS = has_word(
    "end ended ends stop finish finished until restored restoration repaired resolved closed "
    "cleared removed returned endtime enddate"
)


def names_an_end(heading: str) -> bool:
    """`To` alone is one, and `time to failure` is not."""
    return _ENDS(heading) or words(heading) in (("to",), ("date", "to"), ("to", "date"))


STATE = reads("state, status, condition")
EVENT = reads(
    "event, failed, observed, ended, failure, fail, status, death, dead, died, delta, fustat, "
    "event observed, is failed, has failed, failure flag, event flag, event indicator, "
    "failure indicator"
)
CENSORED = reads(
    "censored, suspended, suspension, suspensions, right censored, is censored, censored flag"
)
# In many published files these are 1 for a failure, and in many others for a censored time.
EITHER_FLAG = has_word("cens censor censoring")
ENTRY = reads("entry, entry age, entry time, age at entry, truncation, left truncation")
COUNT = reads(
    "count, counts, quantity, qty, frequency, freq, number of units, number in state, n units, "
    "no of units, number of items"
)
PERHAPS_COUNT = reads("units, n, number, weight, weights")
_LOWER, _UPPER = reads("left, last inspected, l"), reads("right, u, r")


def names_a_lower_end(heading: str) -> bool:
    return _LOWER(heading) or words(heading)[:1] == ("lower",)


def names_an_upper_end(heading: str) -> bool:
    return _UPPER(heading) or words(heading)[:1] == ("upper",)


_KNOWN = (
    *(INSTANT, DURATION, START, names_an_end, STATE, EVENT, CENSORED, ENTRY, COUNT),
    *(names_a_lower_end, names_an_upper_end),
    *(IDENTIFIER, names_a_machine, names_a_unit),
)


def is_known(heading: str) -> bool:
    return any(test(heading) for test in _KNOWN)
