"""Finds an Icechunk repository through STAC, since its publisher may move it."""

import json
from typing import Any
from urllib.parse import urljoin, urlsplit

from bmacop.errors import UnavailableError
from bmacop.ingest.feeds.web import Malformed, Web, shown

_ASSET = "icechunk-https"


def repository_named_by(web: Web, url: str, collection: str) -> str:
    """The address in the collection at `url`, or in that one of a catalogue's which has the id."""
    document = web.read(url, _parse)
    try:
        if _ASSET not in document.get("assets", {}):
            children = [link["href"] for link in document["links"] if link["rel"] == "child"]
            url = urljoin(url, next(href for href in children if collection in href.split("/")))
            document = web.read(url, _parse)
        address = urljoin(url, document["assets"][_ASSET]["href"])
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration):
        address = ""
    if urlsplit(address).scheme not in ("http", "https"):
        raise UnavailableError(f'{shown(url)}: names no "{_ASSET}" asset for {collection}')
    return address


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise Malformed("not a whole STAC document") from None
