"""Ask a server again after a passing fault, a bounded number of times and in plain sight."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TypeVar

import requests
from urllib3.exceptions import HTTPError

from nodegeo._utils.progress import Reporter
from nodegeo.errors import DownloadError

Answer = TypeVar("Answer")

#: In seconds: the longest wait that we choose, and the longest that we sit out when asked to.
_LONGEST_WAIT, _LONGEST_ASKED_WAIT = 120.0, 3600.0


@dataclass(frozen=True)
class RetryPolicy:
    """How often to try again, the seconds before the first retry, and those before a timeout."""

    retries: int
    retry_wait: float
    timeout: float


class BadReplyError(Exception):
    """What is wrong with a reply, as the rest of a sentence that starts with the address.

    `wait` is the seconds that the server asked for, and `first_wait` the least to start doubling
    from. A reply is a `refusal` if the server works, but will not give this file to a program.
    """

    def __init__(
        self,
        cause: str,
        *,
        passing: bool = True,
        refusal: bool = False,
        wait: float = 0.0,
        first_wait: float = 0.0,
    ) -> None:
        super().__init__(cause)
        self.passing, self.refusal, self.wait, self.first_wait = passing, refusal, wait, first_wait


class RefusedError(DownloadError):
    """A server works, but will not give a file to a program."""


def require_success(response: requests.Response, wait_after_429: float = 0.0) -> None:
    """Refuse a reply whose status is an error."""
    if not response.ok:
        status = response.status_code
        is_passing = status in (408, 429) or status >= 500
        raise BadReplyError(
            f"answered {status} {response.reason}",
            passing=is_passing,
            refusal=not is_passing,
            wait=_read_asked_wait(response),
            first_wait=wait_after_429 if status == 429 else 0.0,
        )


def _read_asked_wait(response: requests.Response) -> float:
    """Return the seconds of Retry-After, which may be a time by the server's own clock."""
    asked, now = (response.headers.get(name, "").strip() for name in ("Retry-After", "Date"))
    try:
        if asked.replace(".", "", 1).isdecimal():
            return float(asked)
        start = _parse_time(now) if now else datetime.now(UTC)
        return math.ceil((_parse_time(asked) - start).total_seconds())
    except (ValueError, OverflowError):
        return 0.0


def _parse_time(text: str) -> datetime:
    moment = parsedate_to_datetime(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def call_with_retries(
    call: Callable[[], Answer], url: str, policy: RetryPolicy, cure: str, reporter: Reporter
) -> Answer:
    """Return what a call gives, trying again after a passing fault. `cure` ends the error."""
    attempt, own_wait = 0, policy.retry_wait
    while True:
        try:
            return call()
        except requests.Timeout:
            fault = BadReplyError(f"did not answer within {policy.timeout:g} s")
        except (HTTPError, requests.exceptions.ChunkedEncodingError):
            fault = BadReplyError("sent a file that is cut short")
        except requests.RequestException as error:
            fault = BadReplyError(f"could not be reached ({type(error).__name__})")
        except BadReplyError as error:
            fault = error
        attempt += 1
        if attempt > policy.retries or not fault.passing or fault.wait > _LONGEST_ASKED_WAIT:
            asked = f", and asked for a wait of {fault.wait:,.0f} s" if fault.wait > 0 else ""
            raise (RefusedError if fault.refusal else DownloadError)(
                f"{url} {fault}{asked}; gave up after try {attempt}. Check the connection and try "
                f"later, name another server in [download], or {cure}."
            )
        own_wait = min(max(own_wait, fault.first_wait), _LONGEST_WAIT)
        wait = max(own_wait, fault.wait)
        reporter.show(f"{url} {fault}. Retry {attempt} of {policy.retries} in {wait:g} s.")
        time.sleep(wait)
        own_wait *= 2
