"""Quantities that are computed from others, at the grid points and before interpolating."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields.field import Decoded
from bmacop.variables import DERIVATIONS, QUANTITIES, Derivation


def derive(
    fields: Sequence[Decoded], results: Collection[str], file_labels: Mapping[Path, str]
) -> Iterator[Decoded | InputError]:
    """The fields among `results`, given or derived, and a complaint for each missing ingredient."""
    together: dict[Hashable, list[Decoded]] = defaultdict(list)
    for field in sorted(fields, key=lambda field: field.header.rank):
        header, grid = field.header, hash(field.corners.stencil.weights.tobytes())
        window = header.start_hour, header.end_hour
        together[header.init_time, *window, header.member, header.model, grid].append(field)
    for group in together.values():
        found = [field for field in group if field.header.quantity in results]
        unused = []
        for derivation in DERIVATIONS:
            if derivation.quantity in results:
                whole, left_over = _match(derivation, group, file_labels)
                found += [_apply(derivation, ingredients) for ingredients in whole]
                unused += [(derivation, field) for field in left_over]
        yield from found
        made = {(field.header.quantity, file_labels[field.header.file]) for field in found}
        for derivation, field in unused:
            is_telling = derivation.of_parts or field.header.quantity == derivation.ingredients[0]
            if is_telling and (derivation.quantity, file_labels[field.header.file]) not in made:
                yield field.header.problem(_lack(derivation, field), UnsupportedError)


def _match(
    derivation: Derivation, group: Sequence[Decoded], file_labels: Mapping[Path, str]
) -> tuple[list[Sequence[Decoded]], list[Decoded]]:
    """The whole sets of ingredients from files of one label, and the fields that are left over."""
    names = derivation.ingredients
    by_label: dict[str, list[list[Decoded]]] = defaultdict(lambda: [[] for _ in names])
    for field in group:
        if field.header.quantity in names:
            by_label[file_labels[field.header.file]][names.index(field.header.quantity)] += [field]
    whole: list[Sequence[Decoded]] = []
    left_over = []
    for candidates in by_label.values():
        sets = list(zip(*candidates, strict=False))
        whole += sets
        left_over += [field for fields in candidates for field in fields[len(sets) :]]
    left_over.sort(key=lambda field: names.index(field.header.quantity))
    # If there is just one of each, they belong together, whatever their files are called.
    if tuple(field.header.quantity for field in left_over) == names:
        return [*whole, left_over], []
    return whole, left_over


def _apply(derivation: Derivation, ingredients: Sequence[Decoded]) -> Decoded:
    grids = []
    for header, corners in ingredients:
        quantity, values = QUANTITIES[header.quantity], corners.values
        # An impossible part shows in the whole, but a fill value could pass for saturated air.
        is_possible = (quantity.lowest <= values) & (values <= quantity.highest)
        grids.append(values if derivation.of_parts else np.where(is_possible, values, np.nan))
    header, corners = ingredients[0]
    with np.errstate(all="ignore"):
        values = derivation.formula(*grids)
    return Decoded(
        replace(header, quantity=derivation.quantity, rank=header.rank + derivation.rank),
        replace(corners, values=values),
    )


def _lack(derivation: Derivation, field: Decoded) -> str:
    own, result = QUANTITIES[field.header.quantity], QUANTITIES[derivation.quantity]
    others = " and ".join(
        QUANTITIES[name].long_name for name in derivation.ingredients if name != own.name
    )
    if derivation.of_parts:
        others = f"the other component{'s' * (len(derivation.ingredients) > 2)} ({others})"
    return f"the {own.long_name} gives no {result.long_name} without {others}"
