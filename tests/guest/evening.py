"""The last seconds before a leap second."""

import time

from gcsnode.core.units import SECOND
from gcsnode.daemon.clock.host_clock import host_now, read_pair
from scripts.support import guest

MIDNIGHT_NS = 1_798_761_600 * SECOND  # 2026 ends


class Evening:
    """Sets the date, and knows UTC from then on by the host's clock.

    The lead is for the daemons to start.
    """

    def __init__(self, lead_ns=35 * SECOND):
        guest.reset_clock(MIDNIGHT_NS - lead_ns)
        pair = read_pair()
        self._midnight_ns = pair.host_ns + MIDNIGHT_NS - pair.other_ns

    def since_midnight(self, host_ns=None):
        return (host_ns or host_now()) - self._midnight_ns

    def utc(self, host_ns=None):
        elapsed_ns = self.since_midnight(host_ns)
        return MIDNIGHT_NS + elapsed_ns - SECOND * (elapsed_ns >= 0)

    def moments(self, seconds_after):
        assert self.since_midnight() < -2 * SECOND, "the guest was too slow to start"
        while self.since_midnight() < seconds_after * SECOND:
            yield
            time.sleep(0.05)
