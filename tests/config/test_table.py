import pytest

from gcsnode.config.errors import ConfigurationError
from gcsnode.config.table import Table


def test_values_and_defaults():
    table = Table({"at": "2s", "between": [0, 1], "loss": 0, "kind": " Kill"}, "file")
    assert table.duration("at", minimum=2 * 10**9, maximum=2 * 10**9) == 2 * 10**9
    assert table.integers("between") == [0, 1]
    assert table.number("loss", 0.5) == 0
    assert table.choice("kind", ("kill", "cut")) == "kill"
    assert table.ratio("drift", None) is None
    assert table.table("links").boolean("lossy", False) is False
    assert table.tables("event", 3) == []
    table.finish()


@pytest.mark.parametrize(
    ("reader", "value", "cause"),
    [
        ("duration", 20, "no unit"),
        ("duration", ["1s"], "is a list"),
        ("number", float("nan"), "not a plain number"),
        ("number", True, "not a plain number"),
        ("integer", 1.5, "not a whole number"),
        ("integer", 2**100, "too large"),
        ("integers", [0, "a"], "not a whole number"),
        ("boolean", "maybe", "true or false"),
        ("text", 7, "put it in quotes"),
        ("text", " ", "is empty"),
        ("table", [{}], "must be a table"),
    ],
)
def test_wrong_types(reader, value, cause):
    with pytest.raises(ConfigurationError, match=f"^file: outer.key: .*{cause}"):
        getattr(Table({"key": value}, "file", "outer"), reader)("key")


def test_finishing_reaches_inner_tables():
    table = Table({"event": [{}, {"knid": "kill"}]}, "file")
    for event in table.tables("event", 2):
        event.text("kind", None)
    with pytest.raises(ConfigurationError, match=r'event\[2\].knid: .*did you mean "kind"'):
        table.finish()


def test_a_table_fetched_twice_remembers_what_was_read():
    table = Table({"links": {"a": 1, "b": 2}}, "file")
    assert table.table("links").integer("a") + table.table("links").integer("b") == 3
    table.finish()


def test_user_text_is_escaped_and_shortened():
    with pytest.raises(ConfigurationError) as caught:
        Table({"\x1b[2J\n" + "x" * 9999: 1}, "file\n").finish()
    assert str(caught.value).isprintable()
    assert len(str(caught.value)) < 120
