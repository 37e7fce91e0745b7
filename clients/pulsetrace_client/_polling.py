"""Asks the service for its state over REST."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypedDict, cast
from urllib.parse import quote

from pulsetrace import SettingsError, Update
from pulsetrace_client._address import DEFAULT_URL, Address, CaFile
from pulsetrace_client._subscription import as_names


class BedState(TypedDict):
    """A bed now. `channels[NAME][TYPE]` is a channel's newest update of that type."""

    bed: str
    t: float
    sources: dict[str, dict[str, Any]]
    channels: dict[str, dict[str, Update]]
    bed_rate: Update | None
    alarms: list[Update]


class Client:
    """Polls a service. Use it in a `with` block. The arguments are as for `Publisher`."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        ca_file: CaFile = None,
        timeout: float = 30.0,
    ) -> None:
        import httpx

        from pulsetrace_client._links.http import client_options

        self._address = Address.parse(url, token, ca_file)
        if self._address.transport == "mqtt":
            raise SettingsError("a broker cannot be polled; use the service's URL")
        self._http = httpx.Client(**client_options(self._address, timeout))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def beds(self) -> list[str]:
        """The names of the beds."""
        return [bed["bed"] for bed in self._call("GET", "/v1/beds")["beds"]]

    def bed(self, name: str) -> BedState:
        return cast(BedState, self._call("GET", _path(name)))

    def history(
        self,
        bed: str,
        *,
        types: Sequence[str] = (),
        channel: str | None = None,
        start: float | None = None,
        end: float | None = None,
        points: int | None = None,
    ) -> list[Update]:
        """Stored updates from `start` to `end`, in stream seconds, thinned to about `points`."""
        query = _given(type=as_names(types), channel=channel, start=start, end=end, points=points)
        found = self._call("GET", f"{_path(bed)}/history", params=query)
        return cast(list[Update], found["updates"])

    def configure(
        self,
        bed: str,
        *,
        settings: Mapping[str, Mapping[str, Any]] | None = None,
        pairs: Sequence[Sequence[str]] | None = None,
        alarm_limits: Mapping[str, Any] | None = None,
    ) -> None:
        """Replace each part given. `settings` is like {"II": {"heart.neonatal": True}}."""
        body = _given(settings=settings, pairs=pairs, alarm_limits=alarm_limits)
        self._call("PATCH", f"{_path(bed)}/settings", json=body)

    def mark(self, bed: str, text: str, *, t: float | None = None) -> None:
        """Note an event at stream time `t`, by default now."""
        self._call("POST", f"{_path(bed)}/marks", json=_given(text=text, t=t))

    def _call(self, method: str, path: str, **request: Any) -> Any:
        import httpx

        try:
            response = self._http.request(method, self._address.url("http", path), **request)
            if response.status_code == httpx.codes.OK:
                return response.json()
        except (OSError, ValueError, httpx.HTTPError) as error:
            raise self._address.failure(error) from None
        raise self._address.denial(response.status_code, response.content)


def _path(bed: str) -> str:
    return f"/v1/beds/{quote(bed, safe='')}"


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
