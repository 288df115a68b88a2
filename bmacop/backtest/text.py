"""A backtest's summary as tables for the terminal, laid out like the paper's."""

import textwrap
from collections.abc import Iterator, Sequence

from bmacop.backtest.summary import Summary

_JOINT_COLUMNS = {
    "ES": "energy_score",
    "EE": "euclidean_error",
    "RI": "reliability_index",
    "DS": "sharpness",
    "VS": "variogram_score",
}
_NAMES = {
    "raw": "Raw ensemble",
    "independence": "Independence",
    "copula": "Copula",
    "field": "Field",
    "none": "None",
    "ecc": "ECC",
    "schaake": "Schaake",
}
_MEANS = {
    "across_stations": "The mean over the stations, by coherence",
    "across_leads": "Each station's mean over the leads of a run, by coherence",
}

Row = Sequence[str]


def as_text(summary: Summary) -> str:
    options = summary["options"]
    heading = (
        f"{'Simulated data. ' if summary['simulated'] else ''}"
        f"Method {options['method']}, window {options['window']}: "
        f"{_count(summary['cases'], 'case')} at {_count(summary['stations'], 'station')}, "
        f"{summary['first_valid_time']} to {summary['last_valid_time']}"
    )
    members = f"{_count(len(summary['members']), 'member')}: {', '.join(summary['members'])}"
    heading += "\n" + textwrap.fill(members, 100, subsequent_indent="  ", break_on_hyphens=False)
    sections = [heading, _joint(summary["joint"]), _margins(summary["variables"])]
    sections += [_ensembles(summary["ensembles"])] if summary["ensembles"] else []
    sections += [_events(summary["events"])] if summary["events"] else []
    sections += [
        f"{title}\n{_aligned(_coherence_rows(variables), labels=2)}"
        for key, title in _MEANS.items()
        if (variables := summary["coherence"][key])
    ]
    return "\n\n".join(
        [*sections, "Brackets hold 95% intervals from a block bootstrap over dates."]
    )


def _joint(joint: Summary) -> str:
    variables = ", ".join(joint["scale"])
    if not joint["cases"]:
        return f"No joint scores: no case has all of {variables}."
    rows = [["", *_JOINT_COLUMNS]]
    for name, scores in joint["forecasts"].items():
        rows.append([_NAMES[name], *(_number(scores[key]) for key in _JOINT_COLUMNS.values())])
    lines = [
        f"Joint scores of {variables}, standardised, on {_count(joint['cases'], 'case')}",
        _aligned(rows, labels=1),
        "ES energy score, EE Euclidean error, RI reliability index, DS determinant sharpness,",
        "VS variogram score. Lower is better.",
    ]
    if len(joint["scale"]) > 1:
        skill = joint["copula_skill_over"]["independence"]
        lines.append(
            f"Copula's skill over independence: ES {_skill(skill['energy_score'], digits=2)}, "
            f"VS {_skill(skill['variogram_score'], digits=2)}"
        )
    return "\n".join(lines)


def _margins(variables: Summary) -> str:
    rows = [["", "Unit", "Cases", "Fallbacks", "90% covers", "CRPS", "Raw CRPS", "Skill over raw"]]
    rivals = [["", "", "Its CRPS", "Skill over it"]]
    for name, variable in variables.items():
        forecasts, skills = variable["forecasts"], variable["crps_skill_over"]
        row = [name, variable["units"], f"{variable['cases']:,}"]
        row += [f"{variable['cases'] - variable['statuses'].get('ok', 0):,}"]
        row += [_number(forecasts["bma"]["coverage"], ".1%"), _number(forecasts["bma"]["crps"])]
        rows.append([*row, _number(forecasts["raw"]["crps"]), _skill(skills["raw"])])
        rivals += [
            ["" if place else name, rival, _number(forecasts[rival]["crps"]), _skill(skills[rival])]
            for place, rival in enumerate(list(skills)[1:])
        ]
    compared = f"\n\nAgainst other forecasts\n{_aligned(rivals, labels=2)}" if rivals[1:] else ""
    return f"Each variable\n{_aligned(rows, labels=2)}{compared}"


def _ensembles(ensembles: Summary) -> str:
    rows = [["", "", "Weight", "Raw CRPS", "Skill over it"]]
    for name, variables in ensembles.items():
        for place, (variable, scores) in enumerate(variables.items()):
            numbers = map(_number, scores.values(), (".0%", ".3f", ".1%"))
            rows.append(["" if place else name, variable, *numbers])
    return f"Each ensemble\n{_aligned(rows, labels=2)}"


def _events(events: Summary) -> str:
    rows = [["", "Cases", "Happened", "Brier", "Skill over independence", "Skill over climatology"]]
    for name, event in events.items():
        row = [name, f"{event['cases']:,}", _number(event["frequency"], ".1%")]
        row += [_number(event["brier"]["copula"], ".4f")]
        rows.append([*row, *map(_skill, event["brier_skill_over"].values())])
    return f"Events\n{_aligned(rows, labels=1)}"


def _coherence_rows(variables: Summary) -> Iterator[Row]:
    spatial = "variogram_score" in next(iter(variables.values()))["forecasts"]["none"]
    yield ["", "", "Stations", "90% covers", "CRPS", "Skill over none", "VS" if spatial else ""]
    for variable, means in variables.items():
        for row, (name, scores) in enumerate(means["forecasts"].items()):
            yield [
                "" if row else variable,
                _NAMES[name],
                "" if row else f"{means['mean_stations']:,.0f}",
                _number(scores["coverage"], ".1%"),
                _number(scores["crps"]),
                "" if name == "none" else _skill(scores["crps_skill_over_none"]),
                _number(scores["variogram_score"]) if spatial else "",
            ]


def _aligned(rows: Iterator[Row] | Sequence[Row], *, labels: int) -> str:
    """The first `labels` columns to the left, the others to the right."""
    columns = [
        [(cell.ljust if index < labels else cell.rjust)(max(map(len, column))) for cell in column]
        for index, column in enumerate(zip(*rows, strict=True))
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _skill(estimate: Summary, *, digits: int = 1) -> str:
    value, low, high = (_number(estimate[end], f"z.{digits}%") for end in ("value", "low", "high"))
    return value if estimate["low"] is None else f"{value} [{low}, {high}]"


def _number(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else format(value, form)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
