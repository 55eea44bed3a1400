import pytest

import published

CASES = [
    pytest.param(solve, id=f"{area.__name__.rpartition('.')[2]}: {title}")
    for area in published.areas()
    for title, solve in area.PROBLEMS.items()
]


@pytest.mark.parametrize("solve", CASES)
def test_reproduces_the_published_figures(solve):
    figures = list(solve())
    assert figures
    assert [figure for figure in figures if not figure.agrees()] == []
