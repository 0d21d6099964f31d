import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsnode.config.quantities import (
    YEAR,
    exact_duration,
    format_duration,
    format_ratio,
    parse_duration,
    parse_ratio,
)
from gcsnode.core.units import PPM


@pytest.mark.parametrize(
    "text",
    ["20us", "20 us", "20µs", "20μs", "0.02ms", ".02 MS", " +20\xa0us", "2e-5s", "20_000\u202fns"],
)
def test_spellings_of_twenty_microseconds(text):
    assert parse_duration(text) == 20_000


def test_signs_large_units_and_rounding():
    assert parse_duration("−1.5min") == parse_duration("-0.025h") == -90 * 10**9
    assert parse_duration("1700000000.000000001s") == 1_700_000_000_000_000_001
    assert [parse_duration(text) for text in ("1.4ns", "1.5ns", "-1.5ns")] == [1, 2, -2]
    assert parse_ratio("100ppm") == 100 * PPM
    assert parse_ratio("−100 ppb") == -0.1 * PPM


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("20", "no unit"),
        ("20ppm", "wrong unit"),
        ("10²ms", "wrong unit"),
        ("1,000us", "comma"),
        ("1 000us", "one number"),
        ("1min30s", "one number"),
        ("nan s", "one number"),
        ("", "one number"),
        ("9" * 5000 + "s", "one number"),
        ("1e99s", "too long"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_durations(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_duration(text)


@settings(derandomize=True, deadline=None)
@given(st.integers(-(2**63) + 1, 2**63 - 1))
def test_exact_text_gives_the_duration_back(ns):
    assert parse_duration(exact_duration(ns)) == ns


@pytest.mark.parametrize(
    ("ns", "text"),
    [
        (-0.0001, "0 ns"),
        (1249, "1.25 us"),
        (999.7, "1 us"),
        (-20e6, "-20 ms"),
        (90e9, "90 s"),
        (17 * 3600e9, "17 h"),
        (55 * YEAR, "55 years"),
        (float("inf"), "inf s"),
    ],
)
def test_durations_for_people(ns, text):
    assert format_duration(ns) == text


def test_ratios_for_people():
    texts = [format_ratio(ppm * PPM) for ppm in (0, 0.25, -12.345, 20_000)]
    assert texts == ["0 ppm", "250 ppb", "-12.3 ppm", "20000 ppm"]


def test_importing_is_light():
    code = "import sys, gcsnode.config.quantities; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"attrs", "difflib", "decimal", "tomllib"} & set(modules)
