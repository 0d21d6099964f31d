import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from gcsnode.client import header_path
from tests.client.pages import DATE, host_now, record

SOURCE = Path(__file__).parents[2] / "scripts/examples/go/order_events.go"
MARGIN = 100_000_000


@pytest.mark.slow
def test_it_waits_out_the_bound_to_utc_and_refuses_to_stamp_without_one(writer, tmp_path):
    if not shutil.which("go"):
        (pytest.fail if "CI" in os.environ else pytest.skip)("no Go compiler is installed")
    program = tmp_path / "order_events"
    settings = {"CGO_CFLAGS": f"-I{Path(header_path()).parent}", "GOCACHE": str(tmp_path / "cache")}
    subprocess.run(["go", "build", "-o", program, SOURCE], env=os.environ | settings, check=True)

    def stamp_event():
        return subprocess.run([program, "sold", tmp_path], capture_output=True, text=True)

    writer.publish(record(host_now(), timeline=5))
    refusal = stamp_event()
    assert (refusal.returncode, refusal.stdout) == (1, "")
    assert "no bound for this scope" in refusal.stderr
    writer.publish(record(host_now(), timeline=5, utc_margin_ns=MARGIN))
    began, stamp = DATE + host_now(), json.loads(stamp_event().stdout)["stamp_ns"]
    assert began + MARGIN < stamp < DATE + host_now() - MARGIN
