"""Ask a server again after a passing fault, a bounded number of times and in plain sight."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import requests
from urllib3.exceptions import HTTPError

from nodegeo._utils.progress import Reporter
from nodegeo.errors import DownloadError

Answer = TypeVar("Answer")

_LONGEST_WAIT = 120.0


@dataclass(frozen=True)
class RetryPolicy:
    """How often to try again, the seconds before the first retry, and those before a timeout."""

    retries: int
    retry_wait: float
    timeout: float


class BadReplyError(Exception):
    """What is wrong with a reply, as the rest of a sentence that starts with the address."""

    def __init__(self, cause: str, *, passing: bool = True, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.passing, self.wait = passing, wait


def require_success(response: requests.Response) -> None:
    """Refuse a reply whose status is an error."""
    if not response.ok:
        wait = response.headers.get("Retry-After", "")
        raise BadReplyError(
            f"answered {response.status_code} {response.reason}",
            passing=response.status_code in (408, 429) or response.status_code >= 500,
            wait=float(wait) if wait.isdecimal() else 0.0,
        )


def call_with_retries(
    call: Callable[[], Answer], url: str, policy: RetryPolicy, cure: str, reporter: Reporter
) -> Answer:
    """Return what a call gives, trying again after a passing fault. `cure` ends the error."""
    attempt = 0
    while True:
        try:
            return call()
        except requests.Timeout:
            fault = BadReplyError(f"did not answer within {policy.timeout:g} s")
        except requests.RequestException as error:
            fault = BadReplyError(f"could not be reached ({type(error).__name__})")
        except HTTPError:
            fault = BadReplyError("sent a file that is cut short")
        except BadReplyError as error:
            fault = error
        attempt += 1
        if attempt > policy.retries or not fault.passing:
            raise DownloadError(
                f"{url} {fault}; gave up after try {attempt}. Check the connection and try "
                f"later, name another server in [download], or {cure}."
            )
        wait = min(max(policy.retry_wait * 2 ** (attempt - 1), fault.wait), _LONGEST_WAIT)
        reporter.show(f"{url} {fault}. Retry {attempt} of {policy.retries} in {wait:g} s.")
        time.sleep(wait)
