import json
from pathlib import Path

CASES = Path(__file__).parents[1] / "cases"
CONFIG = CASES / "wear-milling.toml"


def test_the_table_has_the_last_assessment_of_each_asset_worst_first(run_cli):
    lines = run_cli("replay", CASES / "gyro.csv", "--config", CASES / "gyro.toml").stdout.splitlines()
    assert [line.split()[2] for line in lines[2:]] == [
        "failed",
        "replace",
        "maintain",
        "maintain",
        "continue",
    ]


def test_rows_with_times_are_paced_and_end_in_the_last(run_cli, tmp_path):
    rows = [f"Fräse 1,2026-03-01T08:{second // 60:02}:{second % 60:02}Z,0.01" for second in range(150)]
    (tmp_path / "wear.csv").write_text("\n".join(["asset,time,wear", *rows]))
    done = run_cli("replay", tmp_path / "wear.csv", "--config", CONFIG, "--json", cwd=tmp_path)
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert [record["readings"] for record in records] == [1, 61, 121, 150]
    assert records[-1]["time"] == "2026-03-01T08:02:29Z"
    assert [path.name for path in tmp_path.iterdir()] == ["wear.csv"]
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "Fr" in run_cli("replay", tmp_path / "wear.csv", "--config", CONFIG, env=ascii_only).stdout


def test_events_end_lives_and_sensor_faults_go_to_stderr(run_cli, tmp_path):
    (tmp_path / "wear.csv").write_text("asset,age,wear\nt,1,0.06\nt,2,-9999\nt,3,0.17\nt,4,0.06\nt,5,0.11\n")
    (tmp_path / "events.csv").write_text("asset,age,event\nt,3,suspension\n")
    done = run_cli("replay", "wear.csv", "--events", "events.csv", "--config", CONFIG, "--json", cwd=tmp_path)
    last = json.loads(done.stdout.splitlines()[-1])
    assert (last["life"], last["age"], last["readings"]) == (2, 2, 2)
    assert "outside its valid range" in done.stderr


def test_a_file_that_no_monitor_watches_is_an_error(run_cli, tmp_path):
    (tmp_path / "agent.toml").write_text('[[monitor]]\nname="w"\nassets="pump-*"\nsignal="wear"\nlimit=1')
    done = run_cli("replay", CASES / "wear-milling.csv", "--config", tmp_path / "agent.toml", status=2)
    assert "`assets`" in done.stderr


def test_status_before_the_first_run_says_what_to_do(run_cli, tmp_path):
    (tmp_path / "agent.toml").write_text("")
    done = run_cli("status", "--json", "--config", tmp_path / "agent.toml")
    assert (json.loads(done.stdout), "edge-agent run" in done.stderr) == ([], True)


def test_rows_from_a_wrong_clock_are_left_out_with_a_warning(run_cli, tmp_path):
    days = ("2026-03-01", "1970-01-01", "2026-03-02", "2096-03-01", "2026-03-03")
    (tmp_path / "wear.csv").write_text("asset,time,wear\n" + "".join(f"t,{day},0.01\n" for day in days))
    done = run_cli("replay", tmp_path / "wear.csv", "--config", CONFIG, "--json")
    assert json.loads(done.stdout.splitlines()[-1])["age"] == 48
    assert "row 3 (and 1 more): left out" in done.stderr
