"""A `system` reference on a real kernel, whose clock another daemon keeps."""

from gcsnode.daemon.clock.system_clock.kernel import (
    ADJ_ESTERROR,
    ADJ_MAXERROR,
    ADJ_STATUS,
    STA_PLL,
    Timex,
    adjtimex,
)
from scripts.support import guest
from tests.cluster.harness import SYSTEM_REFERENCE


def state_errors(maximum_us, estimated_us):
    guest.require_inside()
    modes = ADJ_STATUS | ADJ_MAXERROR | ADJ_ESTERROR
    adjtimex(Timex(modes=modes, status=STA_PLL, maxerror=maximum_us, esterror=estimated_us))


def test_the_error_to_utc_is_unknown_after_an_update_as_timesyncd_makes_it(make_cluster):
    state_errors(0, 0)
    alone = make_cluster("line:1", extra={0: SYSTEM_REFERENCE}).launch()
    alone.until(lambda: alone.status(0)["source"] == "reference")
    assert alone.status(0)["utc_error_ns"] is None  # though the kernel has added to the maximum
    state_errors(4000, 100)
    assert alone.until(lambda: alone.status(0)["utc_error_ns"]) >= 4_000_000
