import pytest
from helpers import ROOT

from coadjoint._cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split() if isinstance(line, str) else line)
        output = capsys.readouterr()
        assert stop.value.code == status, output.err
        return output

    return call


@pytest.fixture
def write(tmp_path):
    def save(content, name="in.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def measured():
    """Find a file of other people's measurements, which are not part of this repository."""

    def find(name):
        path = ROOT.parent / "shared/data" / name
        if not path.exists():
            pytest.skip(f"the public data file {name} is not in ../shared/data")
        return path

    return find
