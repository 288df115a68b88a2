"""Shows the outlook page and the verification report in Airflow's UI, after a login."""

from functools import cached_property
from pathlib import Path
from typing import Any

from airflow.plugins_manager import AirflowPlugin
from starlette.responses import HTMLResponse

from bmacop.daemon import ambient_settings

# The pages are served from Airflow's origin, so whatever is in the archive must not run there.
_NO_SCRIPTS = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# A sandbox gives the outlook's script an origin of its own, without Airflow's login.
_SANDBOXED_SCRIPTS = f"{_NO_SCRIPTS}; script-src 'unsafe-inline'; sandbox allow-scripts"


def outlook() -> HTMLResponse:
    from bmacop.outlook import latest_page

    absent = "There is no outlook. It is written when a forecast is published."
    return _served(latest_page(ambient_settings()), _SANDBOXED_SCRIPTS, absent)


def report() -> HTMLResponse:
    from bmacop.store.archive import Archive
    from bmacop.store.scores import Scores

    absent = "There is no report yet. The first is written once a forecast has been observed."
    return _served(Scores(Archive(ambient_settings().archive)).latest_report, _NO_SCRIPTS, absent)


def _served(page: Path, policy: str, absent: str) -> HTMLResponse:
    headers = {"Content-Security-Policy": policy, "Cache-Control": "no-store"}
    try:
        return HTMLResponse(page.read_bytes(), headers=headers)
    except FileNotFoundError:
        return HTMLResponse(f"<p>{absent}</p>", status_code=404, headers=headers)


_PAGES = {"outlook": outlook, "report": report}


class ReportPlugin(AirflowPlugin):
    name = "bmacop"

    def __init__(self) -> None:
        self.external_views = [
            {
                "name": name.capitalize(),
                "href": f"bmacop/{name}",
                "url_route": f"bmacop-{name}",
                "destination": "nav",
                "nav_top_level": True,  # Or else two items are folded into a menu.
            }
            for name in _PAGES
        ]

    @cached_property
    def fastapi_apps(self) -> list[Any]:  # type: ignore[override]
        """Built on demand: every task loads the plugins, and only the API server needs this."""
        from airflow.api_fastapi.core_api.security import requires_authenticated
        from fastapi import Depends, FastAPI

        # A plugin's routes are open to anyone unless they ask for a login themselves.
        app = FastAPI(openapi_url=None, dependencies=[Depends(requires_authenticated())])
        for name, page in _PAGES.items():
            app.add_api_route(f"/{name}", page)
        return [{"name": "bmacop", "app": app, "url_prefix": "/bmacop"}]
