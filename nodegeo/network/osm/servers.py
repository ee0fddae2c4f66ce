"""Have OSMnx make one request, and take the reply from it.

Left to itself, OSMnx retries without end and without a word, accepts half an answer, and holds
every reply in memory. So it is stopped as soon as a reply begins, and we read that ourselves.
"""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import osmnx
import requests

from nodegeo.inputs.retries import RetryPolicy, require_success

Answer = TypeVar("Answer")

#: What the public servers ask of a program that has had a 429. They may block one that is quicker.
_SECONDS_AFTER_429 = 30.0
_SETTINGS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Servers(RetryPolicy):
    """Whom to ask, and how patiently. An address that is None is left to OSMnx's settings."""

    overpass_url: str | None
    nominatim_url: str | None

    @property
    def overpass(self) -> str:
        return self.overpass_url or osmnx.settings.overpass_url

    @property
    def nominatim(self) -> str:
        return self.nominatim_url or osmnx.settings.nominatim_url


class _AnsweredError(Exception):
    """Stops OSMnx, which has done its part."""


def ask_through_osmnx(
    call: Callable[[], object], read: Callable[[requests.Response], Answer], servers: Servers
) -> Answer:
    """Return what `read` makes of the first reply to an OSMnx call, unless that is an error."""
    answers: list[Answer] = []

    def take(response: requests.Response, **_: Any) -> None:
        if not response.is_redirect:
            with response:
                require_success(response, _SECONDS_AFTER_429)
                answers.append(read(response))
            raise _AnsweredError

    with _borrow_osmnx_settings(servers, take), suppress(_AnsweredError):
        call()
    return answers[0]


@contextmanager
def _borrow_osmnx_settings(servers: Servers, take: Callable[..., None]) -> Iterator[None]:
    """Change OSMnx's process-wide settings, and put them back, with the resolver it patches."""
    with _SETTINGS_LOCK:
        borrowed = {
            "overpass_url": servers.overpass,
            "nominatim_url": servers.nominatim,
            "requests_timeout": round(servers.timeout),
            "requests_kwargs": {**osmnx.settings.requests_kwargs, "hooks": {"response": take}},
            "http_user_agent": "nodegeo, through OSMnx",
            "doh_url_template": None,
            "overpass_rate_limit": False,
            "use_cache": False,
            "max_query_area_size": float("inf"),  # an area comes to it divided already
        }
        original = {name: getattr(osmnx.settings, name) for name in borrowed}
        resolver = socket.getaddrinfo
        try:
            vars(osmnx.settings).update(borrowed)
            yield
        finally:
            vars(osmnx.settings).update(original)
            socket.getaddrinfo = resolver
