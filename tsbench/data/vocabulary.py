"""The names that people give their columns, and the words that they put in cells."""

from __future__ import annotations

import re
import unicodedata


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
YEAR_NAMES = _words("year yr jahr annee ano anno jaar")
MONTH_NAMES = _words("month mon monat mois mes mese maand")
QUARTER_NAMES = _words("quarter qtr quartal trimestre")
WEEK_NAMES = _words("week wk kw woche semaine semana")
DAY_NAMES = _words("day tag jour dia")
CLOCK_NAMES = _words("time hour hr uhrzeit zeit heure hora")

MISSING = (
    *_words("na n/a n.a. #n/a #na <na> nan -nan nat null \\n none - -- . .. ... : ?"),
    *("", "\N{EN DASH}", "\N{EM DASH}", "\N{HORIZONTAL ELLIPSIS}", "#nv", "#n/d", "#n/b"),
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


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def plain(name: str) -> str:
    """A column's name without case, accents, punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", unaccented(name))


def is_usual(name: str) -> bool:
    return plain(name) in ID_NAMES + TIME_NAMES + VALUE_NAMES
