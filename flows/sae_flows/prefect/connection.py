"""The link to Prefect's server, which may be down at any moment. Prefect only watches the work."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import httpx
from prefect.blocks.system import Secret
from prefect.client.orchestration import get_client
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

from sae_core.errors import OptionError
from sae_core.files.paths import without_secrets
from sae_flows.monitoring.interrupts import raise_if_interrupted

ANSWER_SECONDS = 10
# A server that is down may keep each request waiting, so it is not asked again sooner.
RECHECK_SECONDS = 60
RETURN_POLL_SECONDS = 2
PASSING_STATUSES = (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)


def _server() -> str:
    return f"Prefect's server at {without_secrets(str(get_current_settings().api.url))}"


def is_outage(error: BaseException) -> bool:
    """Whether a request failed for a cause that may pass."""
    if isinstance(error, httpx.HTTPStatusError):
        return error.response.is_server_error or error.response.status_code in PASSING_STATUSES
    return isinstance(error, httpx.TransportError)


@contextmanager
def explained() -> Iterator[None]:
    """For requests that cannot be done without: a failure is one line."""
    try:
        yield
    except (httpx.UnsupportedProtocol, httpx.InvalidURL):
        raise OptionError("PREFECT_API_URL must be a URL such as http://host:4200/api.") from None
    except httpx.HTTPError as error:
        if is_outage(error) or not isinstance(error, httpx.HTTPStatusError):
            raise ConnectionError(f"{_server()} cannot be reached.") from None
        status = error.response.status_code
        if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            raise OptionError(
                f"{_server()} refuses the password. Set PREFECT_API_AUTH_STRING to its "
                "user:password, or PREFECT_API_KEY to its key."
            ) from None
        raise OptionError(
            f"{_server()} answers with the status {status}. Check PREFECT_API_URL, which usually "
            "ends in /api."
        ) from None


def require_server() -> None:
    """Make one request that needs the password and the database."""
    with (
        explained(),
        temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
        get_client(httpx_settings={"timeout": ANSWER_SECONDS}, sync_client=True) as client,
    ):
        client.read_flows(limit=1)


def read_secret(name: str) -> str:
    """A Secret block's value, as an environment variable would hold it."""
    require_server()
    try:
        with explained():
            block = Secret.load(name)
    except OptionError:
        raise
    except ValueError:
        raise OptionError(f"[cluster] secrets: Prefect has no Secret block {name!r}.") from None
    assert isinstance(block, Secret), "Prefect gives a coroutine only to async code."
    value = block.get()
    return value if isinstance(value, str) else json.dumps(value)


class Link:
    """Whether the server can be told of a run just now. The user hears of an outage once."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._has_warned = False
        self._failed_at: float | None = None
        # Else Prefect prints each batch of logs that it cannot send.
        logging.raiseExceptions = False

    @property
    def has_failed(self) -> bool:
        """Whether the last request did."""
        return self._failed_at is not None

    def lose(self) -> None:
        """Note a request that failed."""
        self._failed_at = time.monotonic()
        if not self._has_warned:
            self._has_warned = True
            self._say(
                f"{_server()} cannot be reached. The run goes on, but the dashboard may not show "
                "all of it."
            )

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """For calls to Prefect. Whatever they raise, the work goes on; but not after Ctrl-C."""
        try:
            yield
        except Exception:
            raise_if_interrupted()
            self.lose()
        raise_if_interrupted()

    def is_up(self) -> bool:
        """Ask the server, unless it has failed a moment ago."""
        if self._failed_at is not None and time.monotonic() - self._failed_at < RECHECK_SECONDS:
            return False
        return self.is_up_within(0)

    def is_up_within(self, seconds: float) -> bool:
        """Ask the server until it answers, or the time is over."""
        deadline = time.monotonic() + seconds
        while True:
            with self.reporting():
                require_server()
                self._failed_at = None
                return True
            if time.monotonic() >= deadline:
                return False
            time.sleep(RETURN_POLL_SECONDS)
