"""Deadbands that hide nothing.

asyncua's own compare with the last value, so a slow drift is never reported, and they also
swallow a change of status, so a dead asset's value would go on looking good.
"""

from weakref import WeakKeyDictionary

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService, MonitoredItemValues


class MonitoredItems(MonitoredItemService):
    def __init__(self, subscription: InternalSubscription) -> None:
        super().__init__(subscription, subscription.monitored_item_srv.aspace)
        self._reported: WeakKeyDictionary[MonitoredItemValues, ua.DataValue] = WeakKeyDictionary()

    def _is_deadband_exceeded(self, values: MonitoredItemValues, flt: ua.DataChangeFilter) -> bool:
        new, old = values.get_current_datavalue(), self._reported.get(values)
        if new is None or (old and _is_within(flt, old, new)):
            return False
        self._reported[values] = new
        return True


def _is_within(deadband: ua.DataChangeFilter, old: ua.DataValue, new: ua.DataValue) -> bool:
    if deadband.DeadbandType != ua.DeadbandType.Absolute or old.StatusCode != new.StatusCode:
        return False
    before, after = (each.Value and each.Value.Value for each in (old, new))
    if isinstance(after, bool) or not (
        isinstance(before, int | float) and isinstance(after, int | float)
    ):
        return False
    return bool(abs(after - before) <= deadband.DeadbandValue)
