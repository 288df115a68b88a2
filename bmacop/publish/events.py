from bmacop.events.labelled import probability

__all__ = ["probability"]
