"""The names that people give their columns, and the words that they put in cells."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# In each tuple, an earlier name wins over a later one.
SERIES_NAMES = _words("uniqueid seriesid seriesname series timeseriesid tsid")
ID_NAMES = SERIES_NAMES + _words(
    "itemid id item sku productid product ticker symbol storeid store name key article artikel "
    "produkt location site station sensor meter region country city dept department"
)
DATE_NAMES = _words(
    "ds timestamp datetime date observationdate datum fecha data dt time timeperiod period "
    "yearmonth month week quarter day year monat mois mes jahr annee ano zeit"
)
STEP_NAMES = _words("step timestep timeidx t index idx obs")
TIME_NAMES = DATE_NAMES + STEP_NAMES
SURE_VALUE_NAMES = _words("y target value obsvalue adjclose close")
VALUE_NAMES = SURE_VALUE_NAMES + _words(
    "values val sales demand quantity qty units unitssold amount actual actuals count revenue "
    "wert umsatz menge absatz valeur ventes valor ventas"
)
UNIT_NAMES = _words("unit units currency uom einheit wahrung unite devise status freq frequency")
# Beside two of the first, one of the second is a closing price.
QUOTE_NAMES = _words(
    "open high low eroffnung hoch tief ouv ouverture plushaut plusbas apertura abertura massimo "
    "minimo maximo maxima minima"
)
LAST_PRICE_NAMES = _words(
    "closelast closeprice closingprice last lastprice price settle schluss schlusskurs zuletzt "
    "dernier cloture ultimo cierre chiusura fechamento"
)
YEAR_NAMES = _words("year yr yyyy fy jahr geschaftsjahr annee ano anno jaar")
MONTH_NAMES = _words("month mon mnth monat mois mes mese maand")
_PARTS = {
    "day of year": _words("doy dayofyear yday yearday julianday jday"),
    "year": (*YEAR_NAMES, "yy"),
    "month": (*MONTH_NAMES, "mo", "mm", "monthofyear"),
    "quarter": _words("quarter qtr quartal trimestre"),
    "week": _words("week wk kw woche kalenderwoche semaine semana weekofyear"),
    "period": _words("period periode periodo"),
    "day": _words("day dy dd tag jour dia giorno dayofmonth"),
    "hour": _words("hour hr hh he hourending hourofday stunde heure hora ora"),
    "weekday": _words("weekday dayofweek dow wday wochentag"),
    "minute": _words("minute minuto"),
    "clock": _words("time hours uhrzeit zeit timeofday interval start from von"),
}
_QUALIFIER = re.compile(
    "^(fiscal|financial|fin|calendar|cal|iso|reporting|report|accounting|posting|settlement|order"
    "|sales?|ref|start|local)|(number|num|no|nr|name|utc)$"
)
_SPELT_PART = re.compile(
    r"q(tr)? ?[1-4]|[012]\d - [012]\d|\d\d?:\d\d\b.*|\d\d? ?[ap]m|(hour|hr|he|month|week)[ _]?\d\d?"
)
_SEASONS_AND_DAYS = _words(
    "spring summer autumn fall winter fruhling sommer herbst printemps ete automne hiver mon tue "
    "wed thu fri sat sun monday tuesday wednesday thursday friday saturday sunday"
)

MISSING = (
    *_words(
        "na n/a n.a. nd n.d. n/d k.a. #n/a #na <na> nan -nan nat null \\n none - -- . .. ... : ?"
    ),
    *("", "\N{EN DASH}", "\N{EM DASH}", "\N{HORIZONTAL ELLIPSIS}", "#nv", "#n/d", "#n/b"),
    *("*" * count for count in range(1, 8)),
)
TRUTHS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}
TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt\w*|insgesamt|average|mean)"
    r"(?P<of> [\w ]*)?:?",
    re.IGNORECASE,
)

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
# Climate data names three months by their initials, and dates them by the middle one.
MIDDLE_MONTHS = {"DJFMAMJJASONDJ"[first : first + 3]: first + 1 for first in range(12)}


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@functools.lru_cache(maxsize=2**14)
def plain(name: str) -> str:
    """Return a column's name without case, accents, punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", unaccented(name))


def is_usual(name: str) -> bool:
    """Return whether people often give this name to an id, a time or a value."""
    return plain(name) in ID_NAMES + TIME_NAMES + VALUE_NAMES


def part_named(name: str) -> str | None:
    """Return the part of a time that a name such as "fiscal_year" stands for, if any."""
    spellings = {plain(name), _QUALIFIER.sub("", plain(name))}
    return next((part for part, names in _PARTS.items() if spellings.intersection(names)), None)


def month_number(text: str) -> int:
    """Return the number of the month with this name, or 0."""
    return MONTHS.get(unaccented(text).rstrip("."), 0)


def are_parts_of_time(labels: Sequence[str]) -> bool:
    """Return whether labels are several months, quarters, seasons, weekdays or hours."""
    different = {unaccented(label) for label in labels}
    return len(different) > 2 and all(
        month_number(label) or label in _SEASONS_AND_DAYS or _SPELT_PART.fullmatch(label)
        for label in different
    )
