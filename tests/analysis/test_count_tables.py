"""All analysis reads sinter's CSV, and our own."""

import csv
import gzip
import io
import json
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas
import pytest
import sinter

import gpu_hdrg as hdrg


def batches(basis="X"):
    """Two lines for each task, as sinter appends them. The threshold is 0.01."""
    for d in (5, 9, 13, 17):
        for p in (0.008, 0.009, 0.01, 0.011, 0.012):
            rate = 0.5 / (1 + np.exp(2 - 60 * (p - 0.01) * d**0.8))
            metadata = {"d": d, "r": d, "p": p, "b": basis, "q": 2 * d * d - 1}
            for _ in range(2):
                yield sinter.TaskStats(
                    strong_id=f"{d:02}{round(1000 * p):02}{basis}",
                    decoder="pymatching",
                    json_metadata=metadata,
                    shots=101_000,
                    discards=1000,
                    errors=round(100_000 * rate),
                    seconds=1.0,
                )


def text_of(stats):
    return "\n".join([sinter.CSV_HEADER, *map(str, stats), ""])


@pytest.fixture
def stats_file(tmp_path):
    (tmp_path / "stats.csv").write_text(text_of(batches()))
    return tmp_path / "stats.csv"


def test_every_form_of_sinters_statistics_gives_one_fit(stats_file, tmp_path):
    (fit,) = hdrg.threshold(stats_file)
    assert fit["low"] < 0.01 < fit["high"] and fit["name"] == "b=X,q(L)" and fit["rounds"] == "L"
    table = pandas.read_csv(stats_file)
    table.to_csv(tmp_path / "excel.csv", sep=";", index=False, encoding="utf-8-sig")
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(stats_file.read_bytes()))
    for source in (
        sinter.read_stats_from_csv_files(stats_file),
        table,
        csv.DictReader(stats_file.read_text().splitlines()),
        [stats_file, stats_file],
        tmp_path / "excel.csv",
        tmp_path / "packed.csv.gz",
    ):
        assert hdrg.threshold(source) == [fit]


def test_the_commands_sum_its_batches_and_keep_its_bases_apart(cli):
    Path("s.csv").write_text(text_of(batches("X")) + text_of(batches("Z")))
    (row,) = json.loads(cli("show s.csv --where name=b=Z,q=49 p=0.01 --format json")[1])
    assert (row["shots"], row["L"], row["seconds"]) == (200_000, 5, 2)
    expected = sinter.shot_error_rate_to_piece_error_rate(row["rate"], pieces=5)
    assert row["rate_per_round"] == pytest.approx(expected)
    assert len(cli("show s.csv")[1].splitlines()) == 41
    assert len(json.loads(cli("threshold s.csv --format json")[1])) == 2
    assert cli("suppression s.csv --where p=0.008")[1].count("Λ = ") == 2
    assert cli("plot s.csv --out a.png")[0] == 0


@pytest.mark.parametrize("style", ["csv", "sinter"])
def test_our_own_exports_give_the_fits_of_their_file(style, z3_file, cli):
    Path("t.csv").write_text(cli(f"show {z3_file} --format {style}")[1])
    ours, exported = (
        hdrg.threshold(file, where={"kind": "decoding"}) for file in (z3_file, "t.csv")
    )
    assert exported == ours and ours[0]["p_c"]
    assert len(cli("show t.csv")[1].splitlines()) == len(cli(f"show {z3_file}")[1].splitlines())


def test_a_result_file_that_is_named_as_a_table_still_reads(z3_file, tmp_path):
    (tmp_path / "a.csv").write_bytes(Path(z3_file).read_bytes())
    assert hdrg.threshold(tmp_path / "a.csv") == hdrg.threshold(z3_file)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:-60], "line 41"),
        (lambda text: text.replace('""d""', '""size""'), "lacks the size"),
        (lambda text: text.replace("{", "<"), "not JSON"),
        (lambda text: "a,b\n1,2", "no column shots"),
    ],
)
def test_a_bad_table_is_refused_by_its_name(change, words, stats_file):
    stats_file.write_text(change(stats_file.read_text()))
    with pytest.raises(ValueError, match=f"stats.csv.*{words}"):
        hdrg.threshold(stats_file)


def test_a_copy_from_before_a_resumed_run_counts_nothing_twice(stats_file, tmp_path):
    (tmp_path / "copy.csv").write_text("A title\n" + text_of(list(batches())[:3]))
    (tmp_path / "combined.csv").write_text(text_of(sinter.read_stats_from_csv_files(stats_file)))
    assert hdrg.threshold(sorted(tmp_path.glob("*.csv"))) == hdrg.threshold(stats_file)


def test_a_table_to_which_sizes_and_rates_were_added_keeps_its_rounds(stats_file):
    table = pandas.read_csv(io.StringIO(text_of(sinter.read_stats_from_csv_files(stats_file))))
    metadata = table["json_metadata"].map(json.loads)
    table["L"], table["p"] = (metadata.map(itemgetter(key)) for key in "dp")
    ours, theirs = (hdrg.suppression(source)[0] for source in (stats_file, table))
    assert theirs["factor"] == pytest.approx(ours["factor"]) and theirs["rounds"] == "L"
