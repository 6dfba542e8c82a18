"""Day-ahead prices from ENTSO-E's Transparency Platform."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from parkgrid.models.errors import InputError
from parkgrid.models.settings import Name, Role
from parkgrid.scheduler.connections.fields import VariableName, secret
from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.bidding_zones import zone_code
from parkgrid.scheduler.sources.progress import Gap
from parkgrid.scheduler.sources.source import Feed
from parkgrid.scheduler.sources.spans import SpanFeed, UnreadableError
from parkgrid.scheduler.sources.tabular import SourceError
from parkgrid.scheduler.sources.web import StatusError, WebAddress, WebSource
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.durations import Duration

if TYPE_CHECKING:
    from parkgrid.scheduler.files.formats.documents import Channel, Document
    from parkgrid.scheduler.files.table import RawTable

_PRICE_DOCUMENT, _DAY_AHEAD = "A44", "A01"
# From this day on, the coupled auction clears quarter-hours.
_QUARTER_HOURS_FROM_S = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()


class EntsoeSource(WebSource):
    """Day-ahead prices of one bidding zone, from the coupled European auction."""

    kind: Literal["entsoe"]
    bidding_zone: Annotated[str, AfterValidator(zone_code)]
    """Like `"DE-LU"`, `"NL"`, `"SE3"` or `"IT-North"`, or the zone's 16-character code."""
    token_env: VariableName
    """The environment variable that holds the platform's security token."""
    series: Name | None = None
    """The series of prices to write. Default: the site's only one."""
    url: WebAddress = "https://web-api.tp.entsoe.eu/api"
    """The platform's address."""
    overlap: Duration = "3d"
    """How far back each pull starts, since a day is sometimes published late or corrected."""
    every: Duration = "15min"
    """How often to look for new values."""

    def check_against(self, catalogue: Catalogue) -> None:
        self.series_in(catalogue)

    def series_in(self, catalogue: Catalogue) -> str:
        prices = [name for name, use in catalogue.series.items() if use.role is Role.PRICE]
        if self.series is None and len(prices) == 1:
            return prices[0]
        if self.series is None or catalogue.use(self.series).role is not Role.PRICE:
            cure = f"one of: {', '.join(prices)}" if prices else "a series that a price of the site names"
            raise InputError(f"needs to know which series holds the day-ahead price; set series to {cure}")
        return self.series

    def secret_headers(self) -> dict[str, str]:
        return {name: value for name, value in super().secret_headers().items() if name in self.headers_env}

    def secret_query(self) -> dict[str, str]:
        return {"securityToken": str(secret(self.token_env))}

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _Prices(self, catalogue)


class _Prices(SpanFeed):
    # A reply holds at most 100 series, and a day can have four: two auctions in two resolutions.
    page_s = 14 * 86400
    ahead_s = 2 * 86400
    silence_cure = "Check bidding_zone."

    def __init__(self, source: EntsoeSource, catalogue: Catalogue) -> None:
        name = source.series_in(catalogue)
        super().__init__(source, catalogue, [name])
        self._source, self._options, self.seam_s = source, TableOptions(series={name: ColumnChoice()}), 3600

    def ask(self, start_s: int, end_s: int, now_s: int) -> Iterator["RawTable | Gap"]:
        from parkgrid.scheduler.files.channels import read_channels

        document = self._document(start_s, end_s)
        # The local auction of Germany and Austria appears hours before the coupled one, and must not stand in for it.
        wanted = {"sequence": "1", "contract": _DAY_AHEAD, "area": self._source.bidding_zone}
        channels = [
            replace(channel, labels={"resolution": channel.labels["resolution"]})
            for channel in (document.channels if document else [])
            if all(channel.labels[label] in (text, "") for label, text in wanted.items())
        ]
        if document is None or not channels:
            yield Gap(start_s, end_s, "unpublished", "ENTSO-E has no prices for these days.")
        else:
            document = replace(document, channels=list(_as_auctioned(channels)))
            yield read_channels(document, self._options, self.catalogue, ColumnChoice(), is_stream=True)

    def _document(self, start_s: int, end_s: int) -> "Document | None":
        from parkgrid.scheduler.files.formats.entsoe import AcknowledgementError, NoDataError, read_entsoe

        source, failure = self._source, None
        query = {
            "documentType": _PRICE_DOCUMENT,
            "contract_MarketAgreement.type": _DAY_AHEAD,
            "in_Domain": source.bidding_zone,
            "out_Domain": source.bidding_zone,
            "periodStart": from_epoch(start_s).strftime("%Y%m%d%H00"),
            "periodEnd": from_epoch(end_s + 3599).strftime("%Y%m%d%H00"),
        }
        try:
            content = source.fetch(source.url, query).content
        except StatusError as error:
            if error.status in (401, 403):
                raise SourceError(
                    f"ENTSO-E refuses the token in {source.token_env} ({error.status}). Ask its help desk for API "
                    "access, and make a token in your account."
                ) from None
            if error.status != 400:
                raise
            # "No data" comes with this status or with 200.
            content, failure = error.content, error
        try:
            return read_entsoe(content)
        except NoDataError:
            return None
        except InputError as error:
            cause = failure if failure and not isinstance(error, AcknowledgementError) else f"The reply: {error}"
            raise UnreadableError(source.without_secrets(str(cause))) from None


def _as_auctioned(channels: Sequence["Channel"]) -> Iterator["Channel"]:
    """Where a time has prices in several resolutions, only the one that the coupled auction then had is kept."""
    for channel in channels:
        is_kept = np.ones(len(channel.values), dtype=bool)
        for other in channels:
            rows = np.minimum(np.searchsorted(other.end_s, channel.start_s, side="right"), len(other.end_s) - 1)
            overlaps = (other.start_s[rows] < channel.end_s) & (channel.start_s < other.end_s[rows])
            longer_by_s = (other.end_s - other.start_s)[rows] - (channel.end_s - channel.start_s)
            is_kept &= ~(overlaps & np.where(channel.start_s < _QUARTER_HOURS_FROM_S, longer_by_s > 0, longer_by_s < 0))
        if is_kept.any():
            yield replace(
                channel, start_s=channel.start_s[is_kept], end_s=channel.end_s[is_kept], values=channel.values[is_kept]
            )
