"""Fields that resemble ours and are left out. They are named if ours is missing."""

import re
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

from bmacop.errors import UnsupportedError
from bmacop.ingest.fields.field import Lookalike, listing
from bmacop.variables import QUANTITIES, VARIABLES, recipes

_SOMETHING_ELSE = (
    r"soil|skin|sea surface|potential|wet.?bulb|apparent|brightness|cloud|tendency|perturbation"
    r"|direction|stress|shear|precipitable|type|categorical|probab|frozen|mixing ratio|number conc"
    r"|(height|altitude|elevation) above (mean )?sea|orography|terrain"
)


def resembled(description: str, among: Container[str]) -> str | None:
    """The quantity that a field's name and description, in lower case, suggest."""
    if re.search(_SOMETHING_ELSE, description):
        return None
    patterns = ((name, QUANTITIES[name].resembles) for name in QUANTITIES if name in among)
    return next((name for name, words in patterns if words and re.search(words, description)), None)


def sources_of(quantity: str) -> set[str]:
    """The quantities whose presence makes a lookalike of this one beside the point."""
    variables = [name for name, variable in VARIABLES.items() if variable.quantity == quantity]
    return {recipe[0] for name in variables for recipe in recipes(name)}


def complaints_about(lookalikes: Iterable[Lookalike]) -> Iterator[UnsupportedError]:
    """One for each file and quantity."""
    alike: dict[tuple[Path, str], list[Lookalike]] = {}
    for each in lookalikes:
        alike.setdefault((each.file, each.quantity), []).append(each)
    for (file, quantity), group in alike.items():
        cause = f"looks like {QUANTITIES[quantity].long_name}, but is not known to be that"
        yield UnsupportedError(
            "; ".join(filter(None, [cause, group[0].remedy])),
            file=file,
            place=listing(each.name for each in group),
        )
