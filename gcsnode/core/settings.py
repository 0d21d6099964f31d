"""What an operator chooses for a node. The configuration layer has checked these values."""

from typing import Literal, NamedTuple

import attrs

from gcsnode.core.units import MILLISECOND, PPM, SECOND

MAX_PEERS = 64
MAX_REFERENCES = 8
MAX_NAME_BYTES = 64

_SLOWEST_CALM_RATE = 3.0  # with less, a dead root would not be replaced within 3 s


@attrs.frozen
class SyncSettings:
    """The `[sync]` table. None stands for "auto"."""

    probe_rate: float = 8.0
    mu: float | None = None
    delta_ns: int | None = None
    steering: Literal["fine", "paper"] = "fine"
    syntonize: bool = True
    # Every oscillator is assumed within plus or minus this: the paper's (theta - 1) / 2.
    max_drift: float = 100 * PPM
    # Clocks that are closer than this are slewed together, never stepped.
    step_threshold_ns: int = MILLISECOND
    # Once the cluster has followed a reference: how long a jump must last, and how large it may be.
    step_patience_ns: int = 30 * SECOND
    max_step_ns: int | None = None
    leap: Literal["step", "smear"] = "step"
    slow_when_calm: bool = True  # a file that sets `probe_rate` must ask for it

    @property
    def shared(self) -> tuple[object, ...]:
        """Those that the root's file decides for the whole cluster."""
        rates = self.mu, self.steering, self.syntonize, self.max_drift
        return *rates, self.step_threshold_ns, self.step_patience_ns, self.max_step_ns, self.leap

    @property
    def probe_interval_ns(self) -> int:
        return round(SECOND / self.probe_rate)

    @property
    def calm_interval_ns(self) -> int:
        rate = max(self.probe_rate / 3, min(self.probe_rate, _SLOWEST_CALM_RATE))
        return round(SECOND / rate) if self.slow_when_calm else self.probe_interval_ns


@attrs.frozen
class LinkSettings:
    """One end's wishes for one link."""

    # (Delay to the peer - delay from the peer) / 2, added to the estimate of own - peer's clock.
    asymmetry_ns: int = 0
    delta_ns: int | None = None


class Profile(NamedTuple):
    """What a node is, for as long as it runs."""

    name: str
    priority: int = 128
    settings: SyncSettings = SyncSettings()
