"""Call OSMnx so that it gives up in time, takes no partial answer, and leaves no trace."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import osmnx
import requests

from nodegeo._utils.progress import Reporter
from nodegeo.inputs.retries import BadReplyError, Patience, require_success, with_retries

Answer = TypeVar("Answer")

_SETTINGS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Servers(Patience):
    """Whom to ask, and how patiently. An address that is None is left to OSMnx's settings."""

    overpass_url: str | None
    nominatim_url: str | None

    @property
    def overpass(self) -> str:
        return self.overpass_url or osmnx.settings.overpass_url

    @property
    def nominatim(self) -> str:
        return self.nominatim_url or osmnx.settings.nominatim_url


def ask(
    call: Callable[[], Answer],
    url: str,
    servers: Servers,
    reporter: Reporter,
    on_reply: Callable[[Any], None] = lambda reply: None,
) -> Answer:
    """Run an OSMnx call with bounded retries. `on_reply` sees each whole reply, as JSON."""

    def check(response: requests.Response, **_: Any) -> None:
        if not response.is_redirect:
            on_reply(_whole_reply(response))

    with _borrowed_settings(servers, check):
        cure = "download an .osm.pbf extract and set `file` in [network]"
        return with_retries(call, url, servers, cure, reporter)


def _whole_reply(response: requests.Response) -> Any:
    """Raise before OSMnx sees a bad reply: it retries without end, and accepts a `remark`."""
    require_success(response)
    try:
        reply = response.json()
    except ValueError:
        raise BadReplyError("sent a reply that is cut short or is not JSON") from None
    if isinstance(reply, dict) and "remark" in reply:
        raise BadReplyError(f'sent only part of the answer, and remarked "{reply["remark"]}"')
    if not (isinstance(reply, list) or (isinstance(reply, dict) and "elements" in reply)):
        raise BadReplyError("sent a reply that holds no map data", passing=False)
    return reply


@contextmanager
def _borrowed_settings(servers: Servers, check: Callable[..., None]) -> Iterator[None]:
    """Change OSMnx's process-wide settings, and put them back, with the resolver it patches."""
    with _SETTINGS_LOCK, TemporaryDirectory() as scratch:
        ours = {
            "overpass_url": servers.overpass,
            "nominatim_url": servers.nominatim,
            "requests_timeout": round(servers.timeout),
            "requests_kwargs": {**osmnx.settings.requests_kwargs, "hooks": {"response": check}},
            "http_user_agent": "nodegeo, through OSMnx",
            "doh_url_template": None,
            "overpass_rate_limit": False,
            # A scratch cache lets a retry skip the parts of a large area that have arrived.
            "use_cache": True,
            "cache_folder": Path(scratch),
            "cache_only_mode": True,
        }
        theirs = {name: getattr(osmnx.settings, name) for name in ours}
        resolver = socket.getaddrinfo
        try:
            vars(osmnx.settings).update(ours)
            yield
        finally:
            vars(osmnx.settings).update(theirs)
            socket.getaddrinfo = resolver
