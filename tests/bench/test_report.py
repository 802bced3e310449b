import json

import pytest

from gpu_hdrg.bench.report import GROUPS, format_ratios
from gpu_hdrg.bench.timing import Ratio


def test_a_missed_aim_is_marked():
    ratios = [
        Ratio("a", 3, 2, "s", at_most=1),
        Ratio("b", 3, 2, "s", at_least=1),
        Ratio("c", 3, 2, "s"),
    ]
    assert [ratio.as_row()["met"] for ratio in ratios] == [False, True, None]
    assert ["MISSED" in line for line in format_ratios(ratios).splitlines()[1:]] == [
        True,
        False,
        False,
    ]


@pytest.mark.slow
def test_the_benchmark_reports_ratios_of_what_it_measured(cli):
    """Their values depend on the machine, so no test asserts them."""
    rows = json.loads(cli("bench --only pymatching percolation staging --format json")[1])
    assert len(rows) == 14 and all(row["ratio"] == row["ours"] / row["peer"] > 0 for row in rows)


def test_the_help_names_every_group(cli, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "1000")
    with pytest.raises(SystemExit):
        cli("bench --help")
    assert set(GROUPS) <= set(capsys.readouterr().out.replace(",", " ").split())
