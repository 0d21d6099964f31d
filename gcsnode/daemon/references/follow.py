"""Runs the driver for a configured reference."""

import attrs

from gcsnode.config.configuration import Reference
from gcsnode.core.units import SECOND
from gcsnode.daemon.references.ntp_client import follow_ntp
from gcsnode.daemon.references.posix_clocks import follow_device, follow_system
from gcsnode.daemon.references.sample import Listener, Sample
from gcsnode.daemon.references.sock import follow_sock


async def follow_reference(reference: Reference, listener: Listener) -> None:
    """Reports calibrated UTC until cancelled, and outlasts any failure of the reference."""
    ahead_of_utc_ns = reference.tai_offset_ns if reference.timescale == "tai" else 0
    calibrated = _Calibrated(listener, reference.offset_ns - ahead_of_utc_ns)
    poll_seconds = reference.poll_ns / SECOND
    match reference.kind:
        case "system":
            await follow_system(poll_seconds, calibrated)
        case "phc" if reference.device is not None:
            await follow_device(reference.device, poll_seconds, calibrated)
        case "ntp" if reference.address is not None:
            await follow_ntp(reference.address, poll_seconds, calibrated)
        case "sock" if reference.path is not None:
            await follow_sock(reference.path, calibrated)
        case _:
            raise ValueError(f"incomplete reference: {reference}")


@attrs.frozen
class _Calibrated:
    listener: Listener
    added_ns: int

    def sample(self, sample: Sample) -> None:
        self.listener.sample(sample._replace(time_ns=sample.time_ns + self.added_ns))

    def trouble(self, reason: str) -> None:
        self.listener.trouble(reason)
