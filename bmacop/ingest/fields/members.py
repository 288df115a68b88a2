"""Member labels for files whose contents name none, and matching labels to configured names."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmacop.ingest.fields.field import FieldHeader, StationField
from bmacop.times import HOUR, Time

_SUFFIXES = re.compile(r"(\.(gz|bz2|nc4?|cdf|netcdf|gri?b[12]?|bin))+$", re.IGNORECASE)
# What differs between the files of one member: dates, run hours, steps and the wind component.
_INCIDENTAL = re.compile(
    r"""
    (?<!\d)(19|20)\d\d-?[01]\d-?[0-3]\d
    (T?(\d\d){1,3} | [_T]\d\d([:_-]\d\d){1,2} | _(00|06|12|18)00)? z?(?!\d)
    | (?<![a-z\d])(t?\d\dz|(pt)?\d{1,3}h|10[uv]|[uv](_?10m?|grd)?)(?![a-z\d])
    | ((?<![a-z])(f|fh|fhr|step)|(?<=grb)f|(?<=sfc)f|(?<=prs)f)[_-]?\d{1,3}(?!\d)
    """,
    re.IGNORECASE | re.VERBOSE,
)
_DERIVED = re.compile(
    r"(?<![a-z])(?<!daily_)(ge|ens|ensemble)?"
    r"(avg|mean(?![ _-]?sea)|median|spr|sprd|spread|std|stdev|stddev)(?![a-z])",
    re.IGNORECASE,
)


def labels_from_names(
    paths: Iterable[Path], headers: Iterable[FieldHeader] = ()
) -> dict[Path, str]:
    """Each file's name without date and step, behind its folder where names alone would clash."""
    by_name = defaultdict(list)
    for path in paths:
        by_name[_essence(_SUFFIXES.sub("", path.name))].append(path)
    labels = {}
    for name, namesakes in by_name.items():
        folders = [path.absolute().parent for path in namesakes]
        common = os.path.commonpath(folders)
        for path, folder in zip(namesakes, folders, strict=True):
            parts = [*map(_essence, folder.relative_to(common).parts), name]
            labels[path] = "/".join(filter(None, parts)) or _essence(folder.name) or path.stem
    return _without_steps(labels, headers)


def _without_steps(labels: dict[Path, str], headers: Iterable[FieldHeader]) -> dict[Path, str]:
    """Drop a number in which labels differ if in each it spells a time that its file holds.

    Members that are numbered like steps stay apart, since their files hold the same times.
    """
    times: dict[str, set[tuple[Time, float]]] = defaultdict(set)
    for header in headers:
        times[labels[header.file]].add((header.init_time, header.end_hour))
    alike: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for label in times:
        for number in re.finditer(r"\+?(\d+)", label):
            alike[label[: number.start()], label[number.end() :]][label] = number[1]
    shorter: dict[str, str] = {}
    for (before, after), numbers in alike.items():
        are_steps = all(_spells_a_time(numbers[label], times[label]) for label in numbers)
        if are_steps and len({frozenset(times[label]) for label in numbers}) == len(numbers) > 1:
            shorter |= dict.fromkeys(numbers, _essence(before + after).strip("/") or "run")
    return {path: shorter.get(label, label) for path, label in labels.items()}


def _spells_a_time(digits: str, times: Collection[tuple[Time, float]]) -> bool:
    """As hours, minutes, HHMM or DDHHMMSS since the start, or as the first or last valid time."""
    for run, hours in (min(times), max(times)):
        hour, minute = divmod(round(60 * hours), 60)
        day_and_hour = 100 * (hour // 24) + hour % 24
        steps = hour, 60 * hour + minute, 100 * hour + minute, 10_000 * day_and_hour + 100 * minute
        valid_day, valid_hour = np.datetime_as_string(run + hour * HOUR, "h")[-5:].split("T")
        if int(digits) in steps or digits == valid_hour or valid_day + valid_hour in digits:
            return True
    return False


def tell_models_apart(
    headers: Iterable[FieldHeader], file_labels: Mapping[Path, str]
) -> Callable[[FieldHeader], str]:
    """A field's member, behind its centre if files of one name give that member from several."""
    models = defaultdict(set)
    for header in headers:
        # An analysis has another process than the forecast that starts from it.
        model = header.model if header.end_hour > 0 else header.model[:1]
        models[file_labels[header.file], header.member, header.rank, header.slot].add(model)
    depth: dict[str, int] = defaultdict(int)
    for (file_label, *_), sharing in models.items():
        if len(sharing) > 1:
            centres_differ = len({model[:1] for model in sharing}) == len(sharing)
            depth[file_label] = max(depth[file_label], 1 if centres_differ else 2)

    def label_of(header: FieldHeader) -> str:
        file_label = file_labels[header.file]
        model = "-".join(header.model[: depth[file_label]])
        return "/".join(filter(None, [model, header.member])) or file_label

    return label_of


def tell_namesakes_apart(
    fields: Sequence[StationField], file_labels: Mapping[Path, str]
) -> list[StationField]:
    """Where files disagree about a member, they are two models that number theirs alike."""
    first: dict[Hashable, StationField] = {}
    shared = set()
    for field in fields:
        other = first.setdefault((field.member, field.header.rank, *field.header.slot), field)
        in_other_file = file_labels[other.header.file] != file_labels[field.header.file]
        if in_other_file and other.contradicts(field):
            shared.add(field.member)
    return [
        replace(field, member=f"{file_labels[field.header.file]}/{field.member}")
        if field.member in shared
        else field
        for field in fields
    ]


def names_mean_or_spread(label: str) -> bool:
    return _DERIVED.search(label) is not None


def best_match(member: str, labels: Iterable[str]) -> set[str]:
    """The labels that mean `member`: itself, else a name that contains it, else its number."""
    digits = re.fullmatch(r"(?:.+[/_]|\D*)(\d+)", member)
    number = int(digits[1]) if digits else 0 if member.casefold() == "control" else None
    spelt = "[/_]".join(map(re.escape, re.split("[/_]", member)))
    as_word = re.compile(rf"(?<![a-z\d]){spelt}(?![a-z\d])", re.IGNORECASE)
    labels = set(labels)
    return (
        {label for label in labels if label.casefold() == member.casefold()}
        or {label for label in labels if as_word.search(label)}
        or {label for label in labels if label.isdecimal() and int(label) == number}
    )


def _essence(name: str) -> str:
    return re.sub(r"([._-])[._-]+", r"\1", _INCIDENTAL.sub("", name)).strip("._- ")
