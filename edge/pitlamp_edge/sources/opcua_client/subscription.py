"""A session's one subscription, with one monitored item for each node."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count
from typing import cast

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaStatusCodeError

from pitlamp.errors import PitlampError
from pitlamp.times import Microseconds
from pitlamp_edge.sources.opcua_client.connection import explain
from pitlamp_edge.sources.opcua_client.items import Filter, Item
from pitlamp_edge.sources.opcua_client.session import Session
from pitlamp_edge.sources.opcua_client.values import Reading, reading_of, status_name, time_of

_QUEUE = 50
_MOST_A_MESSAGE = 2000
_CATCH_UP_SECONDS = 1

Listener = Callable[[list[tuple[str, Reading]], Microseconds | None], None]
"""Takes readings by node, and the server's time when it sent them."""


class Subscription:
    def __init__(self, session: Session, listener: Listener) -> None:
        self._session, self._listener = session, listener
        self._settings = session.connection.settings
        self.items: dict[str, Item] = {}
        self._by_handle: dict[int, Item] = {}
        self._handles = count(1)
        self._id = ua.UInt32(0)
        self._heard_at = self._keep_alive = self._in_flight = 0.0
        self._failure: str | None = None

    async def open(self) -> None:
        interval = self._settings.interval
        quiet_turns = math.ceil(min(self._settings.timeout, 10) / 2 / interval)
        lifetime = math.ceil(self._session.connection.session_timeout / 1000 / interval)
        wish = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=ua.Double(1000 * interval),
            RequestedLifetimeCount=ua.UInt32(max(lifetime, 3 * quiet_turns)),
            RequestedMaxKeepAliveCount=ua.UInt32(quiet_turns),
            MaxNotificationsPerPublish=ua.UInt32(_MOST_A_MESSAGE),
            PublishingEnabled=cast(ua.Boolean, True),
        )
        granted = await self._session.services.create_subscription(wish, self._published)
        interval = granted.RevisedPublishingInterval / 1000
        self._id, self._heard_at = granted.SubscriptionId, time.monotonic()
        self._keep_alive = interval * granted.RevisedMaxKeepAliveCount
        self._in_flight = 2 * interval

    def check_alive(self) -> None:
        if self._failure:
            raise PitlampError(self._failure)
        if not self._session.connection.is_open:
            raise PitlampError("the server has closed the connection")
        if time.monotonic() - self._heard_at > self._keep_alive + self._settings.timeout:
            raise TimeoutError

    async def follow(self, wanted: Mapping[str, Filter]) -> None:
        """Monitors these and no others. What was refused, or has gone quiet, is tried afresh."""
        ids = {node: self._session.resolve(node) for node in wanted}
        overdue = time.monotonic() - self._in_flight
        await self._drop(
            [
                item
                for node, item in self.items.items()
                if (wanted.get(node), ids.get(node)) != (item.filter, item.node_id)
                or item.server_id is None
                or (item.doubted_since or math.inf) < overdue
            ]
        )
        new = [
            Item(node, ids[node], wanted[node], next(self._handles))
            for node in wanted
            if node not in self.items
        ]
        for item in new:
            self.items[item.node] = self._by_handle[item.handle] = item

        refused = await self._monitor([item for item in new if item.node_id is not None], True)
        again = [item for item in refused if item.filter != Filter()]
        refused |= await self._monitor(again, False)  # servers differ in how they refuse a filter
        self._pass_on(
            (item, Reading(None, trouble=refused.get(item, "the server lacks its namespace")))
            for item in new
            if item.server_id is None
        )

    async def _compare(self, nodes: Iterable[str]) -> dict[Item, Reading]:
        """Reads them, and gives those of which the subscription has said otherwise."""
        known = (self.items[node] for node in nodes if node in self.items)
        ids = {item: item.node_id for item in known if item.node_id and item.server_id is not None}
        before = {item: item.last for item in ids}
        readings = map(reading_of, await self._session.read(list(ids.values())))
        differing = {
            item: reading
            for item, reading in zip(ids, readings, strict=True)
            if not reading.says_the_same_as(item.last)
            and (item.last is before[item] or item.is_behind(reading))  # or it has been overtaken
        }
        for item in differing:
            item.doubted_since = item.doubted_since or time.monotonic()
        return differing

    async def refresh(self, nodes: Iterable[str]) -> None:
        differing = await self._compare(nodes)
        # Changes that are on their way go first, as a short pulse may be among them.
        patience = time.monotonic() + min(self._in_flight, _CATCH_UP_SECONDS)
        while any(item.doubted_since for item in differing) and time.monotonic() < patience:
            await asyncio.sleep(0.01)

        fresh = [
            (item, reading)
            for item, reading in differing.items()
            if item.handle in self._by_handle and (item.doubted_since or item.is_behind(reading))
        ]
        for item, _ in fresh:
            item.ahead_until = time.monotonic() + self._in_flight + self._settings.timeout
        self._pass_on(fresh)

    def _published(self, result: ua.PublishResult) -> None:
        self._heard_at = now = time.monotonic()
        try:
            readings = []
            for notification in result.NotificationMessage.NotificationData or ():
                if isinstance(notification, ua.StatusChangeNotification):
                    status = status_name(notification.Status.value)
                    self._failure = f"the server has ended the subscription: {status}"
                elif isinstance(notification, ua.DataChangeNotification):
                    readings += self._news_in(notification, now)
            self._listener(readings, time_of(result.NotificationMessage.PublishTime))
        except Exception as error:  # asyncua would carry on, and old values would hold
            self._failure = explain(error)

    def _news_in(self, changes: ua.DataChangeNotification, now: float) -> list[tuple[str, Reading]]:
        news = []
        for change in changes.MonitoredItems or ():
            if item := self._by_handle.get(change.ClientHandle):
                item.doubted_since, reading = None, reading_of(change.Value)
                if not item.has_seen(reading, now):
                    item.last, item.ahead_until = reading, 0
                    news.append((item.node, reading))
        return news

    def _pass_on(self, readings: Iterable[tuple[Item, Reading]]) -> None:
        by_node = []
        for item, reading in readings:
            item.last = reading
            by_node.append((item.node, reading))
        self._listener(by_node, None)

    async def _monitor(self, items: Sequence[Item], with_filters: bool) -> dict[Item, str]:
        """Gives the reason for each that is refused."""

        async def call(some: list[Item]) -> list[ua.MonitoredItemCreateResult]:
            requests = [self._request(item, with_filters) for item in some]
            try:
                return await self._session.services.create_monitored_items(
                    ua.CreateMonitoredItemsParameters(
                        self._id, ua.TimestampsToReturn.Both, requests
                    )
                )
            except UaStatusCodeError as error:
                name = status_name(error.code)
                if "Filter" not in name and name != "BadTooManyMonitoredItems":
                    raise
                return [ua.MonitoredItemCreateResult(ua.StatusCode(error.code))] * len(some)

        refused = {}
        results = await self._session.in_parts("monitor", items, call)
        for item, result in zip(items, results, strict=True):
            if result.StatusCode.is_good():
                item.server_id = result.MonitoredItemId
            else:
                refused[item] = status_name(result.StatusCode.value)
        return refused

    def _request(self, item: Item, with_filter: bool) -> ua.MonitoredItemCreateRequest:
        request = ua.MonitoredItemCreateRequest(MonitoringMode=ua.MonitoringMode.Reporting)
        assert item.node_id is not None
        request.ItemToMonitor = ua.ReadValueId(item.node_id, ua.UInt32(AttributeIds.Value))
        request.RequestedParameters = ua.MonitoringParameters(
            ClientHandle=ua.UInt32(item.handle),
            SamplingInterval=ua.Double(1000 * self._settings.interval),
            QueueSize=ua.UInt32(_QUEUE),
            DiscardOldest=cast(ua.Boolean, True),
        )
        if with_filter and (wish := item.filter.for_the_server()):
            request.RequestedParameters.Filter = wish
        return request

    async def _drop(self, items: Sequence[Item]) -> None:
        async def call(some: list[ua.UInt32]) -> list[ua.StatusCode]:
            parameters = ua.DeleteMonitoredItemsParameters(self._id, some)
            return await self._session.services.delete_monitored_items(parameters)

        for item in items:
            del self.items[item.node], self._by_handle[item.handle]
        ids = [ua.UInt32(item.server_id) for item in items if item.server_id is not None]
        await self._session.in_parts("monitor", ids, call)
