"""Where a METAR begins and ends, in text that may hold other reports, cells or markup."""

import re

_ISSUED = r"(?P<day>0[1-9]|[12]\d|3[01])(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d)Z"
HEAD = re.compile(
    r"(?:\b(?P<kind>METAR|SPECI) +)?(?:COR +)?\b(?!NE?XT)"  # a remark may announce the NEXT report
    rf"(?P<call_sign>[A-Z]?[A-Z0-9]{{3}}) +(?:COR +)?{_ISSUED}"
    r"(?! +(?:NIL|\d{4}/\d{4}))",  # nothing, or a forecast
    re.ASCII,
)

_TIME_GROUP = re.compile(r" \d{6}Z", re.ASCII)
# What precedes the time of a further report. It may touch the last group of the one before.
_OPENING = re.compile(
    r"(?:(?:19|20)\d\d[-/]?\d\d[-/]?\d\d[ T]?\d\d:?\d\d(?::\d\dZ?)?[ ,;\t])?"
    r"(?P<kind>(?:METAR|SPECI|TAF) )?(?:COR |AMD )?"
    r"(?P<call_sign>[A-Z][A-Z0-9]{3}|\b[A-Z0-9]{3})(?: COR)?$",
    re.ASCII,
)
_LONGEST_OPENING = 45
# A remark may give a time too, but no wind follows that.
_FOLLOWS_A_TIME = re.compile(
    r"(?: (?:AUTO|COR|CC[A-Z]|RTD))* (?:NIL|[\dVRB/GP]{5,10}(?:KT|MPS|KMH))"
)

_PUNCTUATION = re.compile(r"(?:[^A-Z0-9/+.: -]|[.:](?!\d))+", re.ASCII)
_UNMISTAKABLE_GROUP = re.compile(
    r"\b(?:RMK|A[O0][12]|PNO|SLP\d{3}|[AQPT]\d{4}|T\d{8}|\d{5}(?:G\d\d)?KT)\b", re.ASCII
)
_SPACES = re.compile(r"[^\S\t]+")


def tidied(text: str) -> str:
    """In capitals, with single spaces. Tabs stay, since they may end a cell."""
    text = text.upper()
    if "\t" in text and HEAD.search(text):
        return _SPACES.sub(" ", text).strip()
    return " ".join(text.split())


def split_reports(text: str) -> list[str]:
    """Cut tidied text before each report that has run into an earlier one."""
    if len(_TIME_GROUP.findall(text)) < 2 or (head := HEAD.search(text)) is None:
        return [text]
    starts = [0]
    for time in _TIME_GROUP.finditer(text, head.end()):
        opening = _OPENING.search(
            text, max(head.end(), time.start() - _LONGEST_OPENING), time.start()
        )
        if opening and (
            opening["kind"]
            or opening["call_sign"] == head["call_sign"]
            or _FOLLOWS_A_TIME.match(text, time.end())
        ):
            starts.append(opening.start())
    return [text[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True)]


def groups_of(rest: str) -> str:
    """The groups in what follows a report's time, each after one space.

    Punctuation ends the report, unless more of it clearly follows: the next cell of a table may
    hold a number like 10132, which would pass for a six-hour maximum.
    """
    parts = _PUNCTUATION.split(rest.partition("=")[0].replace("$", " "))
    while len(parts) > 1 and not _UNMISTAKABLE_GROUP.search(parts[-1]):
        parts.pop()
    return " " + " ".join(" ".join(parts).split())
