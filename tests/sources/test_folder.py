import gzip

from tests.support.service import drop_file, simulated_csv
from tests.support.sources import pull, with_source

FOLDER = 'kind = "folder"\npath = "incoming"\n'


def rows(*numbers, first=0):
    return "time,wind\n" + "".join(
        f"2024-06-11T{hour:02}:00Z,{number}\n" for hour, number in enumerate(numbers, start=first)
    )


def test_new_rows_are_stored_once_and_a_bad_file_is_reported_once_and_blocks_nothing(service, tmp_path):
    park = service(text=with_source(FOLDER))
    assert "Create the folder" in pull(park).message
    drop_file(tmp_path / "incoming/a-bad.csv", "time,wind\n2024-06-11T00:00Z,1\n2024-06-11T01:00Z,1x1\n")
    drop_file(tmp_path / "incoming/b.csv", rows(5, 6))
    drop_file(tmp_path / "incoming/c.csv.part", rows(0, 0))
    pull(park)
    drop_file(tmp_path / "incoming/b.csv", rows(5, 6, 7))
    pull(park)
    assert pull(service(text=with_source(FOLDER))).status == "done"
    assert park.sql("SELECT value FROM series_history ORDER BY time") == [(5,), (6,), (7,)]
    (bad,) = park.sql("SELECT * FROM job_history WHERE job = 'file' AND status = 'failed'")
    assert (bad.subject, bad.attempts) == ("a-bad.csv", 1) and "line 3" in bad.message
    metrics = park.metrics()
    assert (
        metrics["rows_ingested_total feed"],
        metrics["job_failures_total file"],
        metrics["data_age_seconds wind measured"],
    ) == (3, 1, 10 * 3600)


def test_a_half_written_file_waits(service, tmp_path):
    park, path = service(text=with_source(FOLDER + 'quiet = "50s"')), tmp_path / "incoming/a.csv"
    drop_file(path, rows(100, 250)[:-2])
    pull(park)
    path.write_text(rows(100, 250))
    pull(park)
    assert not len(park.stored("wind"))
    drop_file(path, rows(100, 250))
    pull(park)
    assert park.stored("wind").value.tolist() == [100, 250]


def test_a_counter_goes_on_from_one_file_to_the_next(service, tmp_path):
    park = service(text=with_source(FOLDER + 'series.wind = { unit = "MWh", counter = true }'))
    for name, content in (("a", rows(1, 2)), ("b", rows(4, 7, first=2))):
        drop_file(tmp_path / f"incoming/{name}.csv", content)
    pull(park)
    assert park.stored("wind").value.tolist() == [1000, 2000, 3000]


def test_check_tries_a_source_without_storing_anything(service, cli, tmp_path):
    park = service(text=with_source(FOLDER))
    drop_file(tmp_path / "incoming/data.csv", simulated_csv(tmp_path / "data.csv").read_text())
    assert "2024-06-12 has every input" in cli("check", park.path, "--now", "2024-06-11T15:00").out
    assert not len(park.stored("wind"))
    drop_file(tmp_path / "incoming/log.csv", "no table")
    assert "log.csv: has no rows with a date" in cli("check", park.path, code=1).out


def test_a_file_that_was_just_copied_in_is_waited_for(service, tmp_path):
    (tmp_path / "incoming").mkdir()
    (tmp_path / "incoming/a.csv").write_text(rows(1, 2))
    park = service(text=with_source(FOLDER + 'quiet = "1s"'))
    pull(park)
    assert len(park.stored("wind")) == 2


def test_archives_and_market_documents_are_read_too_and_a_half_written_one_once_it_is_whole(service, tmp_path):
    park, packed = service(text=with_source(FOLDER + 'quiet = "50s"')), gzip.compress(rows(5, 6).encode())
    drop_file(tmp_path / "incoming/a.csv.gz", packed[:-9])
    drop_file(tmp_path / "incoming/b.xml", "<Publication_MarketDocument><TimeSeries>")
    pull(park)
    failed = park.sql("SELECT subject FROM job_history WHERE job = 'file' AND status = 'failed' ORDER BY subject")
    assert failed == [("a.csv.gz",), ("b.xml",)] and not len(park.stored("wind"))
    drop_file(tmp_path / "incoming/a.csv.gz", packed)
    pull(park)
    assert park.stored("wind").value.tolist() == [5, 6]
