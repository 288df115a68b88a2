"""Compound events such as `any_day(tmin < 32F and precip > 0)`, and their probabilities.

An event is parsed into a tree of array operations and is never run as code. docs/events.md gives
the grammar. `bmacop.events.labelled` adds xarray, which the rest of the package does not load.
"""

from bmacop.events.evaluation import LazySamples, Samples, event_probability
from bmacop.events.parser import parse_event
from bmacop.events.tree import Event

__all__ = ["Event", "LazySamples", "Samples", "event_probability", "parse_event"]
