"""What a column's name says of its counts."""

import re

from epispace.readers.table import plain_name, words_of

GENERIC = ("count", "counts", "cases", "value", "observed", "n")
_WHOLE = (*GENERIC, "number", "total", "obsvalue", "freq", "frequency", "cas")
_COUNTED = (
    r"cases|counts?|incidence|prevalence|infect(ed|ions)|confirmed|positives?|deaths|admissions"
    r"|hospitali[sz](ed|ations)|f(ae|ä)lle|anzahl|casos|casi|positivi|cum|cumul\w*"
)
_NEW = r"new|newcases|daily|weekly|incidence|incident|neu|neue|nuevos|novos|nuovi|nouveaux"
_CUMULATIVE = r"[ck]um|[ck]umul\w*|ac?cumul\w*|cum(cases|deaths|conf\w*)"
_TOTAL = r"total\w*|tot|gesamt\w*"
_RATE = r"rate|per|inzidenz|avg|average|mean|rolling|smoothed|7|14"
_ID = r"(case|patient|person|subject|record|row|object)?(id|no|number)|case|patient|person"
_ATTRIBUTE = (
    r"age|alter|edad|sex|status|ward|district|zip|postcode|fips|code"
    r"|lat|latitude|lon|long|longitude|x|y|easting|northing"
)


def _has(name: str, words: str) -> bool:
    return any(re.fullmatch(words, word) for word in words_of(name))


def names_counts(name: str) -> bool:
    is_date = _has(name, "date") and not names_cumulative(name)  # such as date_confirmed
    return plain_name(name) in _WHOLE or (_has(name, _COUNTED) and not (names_ids(name) or is_date))


def names_new(name: str) -> bool:
    return _has(name, _NEW) and not (_has(name, _RATE) or names_cumulative(name))


def names_cumulative(name: str) -> bool:
    return _has(name, _CUMULATIVE) or plain_name(name).endswith(("todate", "runningtotal"))


def names_total(name: str) -> bool:
    """Which may be over time, or over regions."""
    return _has(name, _TOTAL)


def names_ids(name: str) -> bool:
    is_id = re.fullmatch(_ID, plain_name(name)) or words_of(name)[-1:] == ["id"]
    return bool(is_id) and plain_name(name) != "number"


def names_measures(name: str) -> bool:
    """A long table's column that says what each row counts, such as cases or deaths."""
    return _has(name, "indicator|metric|variable|measure")


def names_attribute(name: str) -> bool:
    return _has(name, _ATTRIBUTE) and not names_counts(name)
