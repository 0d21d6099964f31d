import pytest

from gcsnode.cli.main import main
from gcsnode.client import control


@pytest.fixture
def shown(monkeypatch, capsys):
    def run(command, reply):
        monkeypatch.setattr(control, "ask", lambda *_: reply)
        main([*command.split(), "--run-dir", "unused"])
        printed = capsys.readouterr()
        assert max(map(len, printed.out.splitlines()), default=0) <= 80
        return printed.out + printed.err

    monkeypatch.setenv("COLUMNS", "80")
    return run
