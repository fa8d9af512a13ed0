"""Labels that the fixtures and the tests share, and a page's parts."""

import base64
import html
import re

_STEM = "A very long name of an indicator, as statistical offices give them, "
POPULATION, PRICE, NOISE = (_STEM + end for end in ("people", r"in $ per $\liter", "<i>noise</i>"))
LONG_MODE = "country, territory or group of countries, as it was named at the time of the survey"


def pictures_in(page):
    return [base64.b64decode(text).decode() for text in re.findall('base64,(.*?)"', page.read_text(encoding="utf-8"))]


def text_in(page, start="<body>", end="</body>"):
    """The words of a part of the page, without markup."""
    part = start + page.read_text(encoding="utf-8").split(start)[1].split(end)[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", part)).split())


def overlapping(boxes):
    """The pairs of texts that overlap, from (text, left, low, right, high)."""
    return [
        (one[0], other[0])
        for count, one in enumerate(boxes)
        for other in boxes[:count]
        if all(min(one[side + 2], other[side + 2]) - max(one[side], other[side]) > 0.5 for side in (1, 2))
    ]
