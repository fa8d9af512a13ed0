"""What a column's name suggests. Names only break ties that the cells leave, as between a year and a count."""

import re
from enum import Enum

_OF_THEM = r"s? ?(id|no|nr|number|name|code)?$"
_USERS = re.compile(rf"\b(user|customer|client|member|visitor|person|buyer|shopper|listener|viewer|reader){_OF_THEM}")
_ITEMS = re.compile(rf"\b(item|product|article|movie|film|book|song|track|artist|video|game|page|sku|stock){_OF_THEM}")


class Hint(Enum):
    """Patterns for a name in lower case, with single spaces between its words."""

    ROW_NUMBER = r"column \d+|unnamed 0|index|idx|id|row|rownames|row (id|no|number)|no|nr|obs|record|"
    CALENDAR = (
        r"(?!.*\bper\b).*\b(year|date|datetime|timestamp)|time|time (utc|local|stamp|period|step|s|sec|ms)|datum|fecha"
        r"|yr|yy|yyyy|jahr|año|année|season|quarter|qtr|month|monat|mes|mois|mnth|week|wk|epiweek|period|periodo"
        r"|day|weekday|(day|week|hour) of \w+|doy|dow|yday|wday|hour|hr|minute|epoch"
    )
    IDENTIFIER = r"(.* )?(id|code|fips|zip|postcode|iso|iso \d|uid)"
    ENTITY = (
        r"(station|sensor|device|site|meter|well|buoy|room|patient|subject|participant|person|pupil|student|user"
        r"|customer|item|product|movie|store|shop|firm|company|country|state|county|city|plot"
        r"|animal|team)( no| nr| number| name)?"
    )
    COORDINATE = r"(.* )?(lat|latitude|lon|lng|longitude|easting|northing)( deg\w*| dd)?|long"
    STEP = r"(visit|wave|trial|occasion|session|round|step|rep|replicate|cycle)( no| nr| number)?|t|days|weeks|depth"
    REMARK = r"(.* )?(notes?|footnotes?|comments?|remarks?|flags?|status|source|tz|timezone|zone|offset|dst)"


def words(name: str) -> str:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", parted)).casefold()


def hints_of(name: str) -> frozenset[Hint]:
    plain = words(name)
    return frozenset(hint for hint in Hint if re.fullmatch(hint.value, plain))


def names_users(name: str) -> bool:
    return bool(_USERS.search(words(name)))


def names_items(name: str) -> bool:
    return bool(_ITEMS.search(words(name))) and not names_users(name)
