"""Running the commands in this process."""

from pathlib import Path

import pytest

from fenics_agf.cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Run a case in a scratch folder. Gives what it printed, having checked the exit status."""
    monkeypatch.chdir(tmp_path)

    def run(case, name="run", out="out", status=0):
        Path("case.toml").write_text(case, encoding="utf-8")
        found = main([name, "case.toml", "--out", out])
        printed = capfd.readouterr()
        assert found == status, printed.err
        return printed

    return run
