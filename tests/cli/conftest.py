from typing import NamedTuple

import pytest

from metrofit._cli import main


class Done(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def metrofit(capsys):
    """Run a command line in this process."""

    def run(*arguments):
        return Done(main(list(map(str, arguments))), *capsys.readouterr())

    return run
