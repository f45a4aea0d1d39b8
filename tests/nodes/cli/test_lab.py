import pytest

from tests.harness import cli, cli_json

SMALL = ["--entries", 600, "--raters", 30, "--services", 10, "--steps", 2]


def test_a_seed_gives_the_same_run_and_its_file_scores_alike(tmp_path):
    file, plot = tmp_path / "run.csv", tmp_path / "run.png"
    command = ["simulate", *SMALL, "--lie", "invert", "--model", "credibility", "--seed", 7]
    run = cli_json(*command, "--output", file, "--plot", plot)
    assert run == cli_json(*command)
    assert plot.read_bytes().startswith(b"\x89PNG")
    query = ["--model", "credibility", "--viewer", run["viewer"], "--at", run["at"]]
    services = cli_json("score", file, *query)["services"]
    error = sum(abs(a["trust"] - run["truth"][a["service"]]) for a in services) / len(services)
    assert error == pytest.approx(run["models"][0]["measures"]["final_error"]["mean"])


def test_simulate_prints_a_row_for_each_model():
    table = cli("simulate", "--world", "criteria", *SMALL, "--model", "mean", "--model", "rateweb")
    assert [line.split()[0] for line in table.stdout.splitlines()[-2:]] == ["mean", "rateweb"]


def test_evaluate_runs_each_protocol_that_the_file_allows(tmp_path):
    file = tmp_path / "run.csv"
    cli("simulate", *SMALL, "--lie", "none", "--no-models", "--output", file)
    found = cli_json("evaluate", file, "--model", "beta:half_life=10d", "--folds", 3)
    assert found["forecast"][0]["auc"] > 0.8 and found["links"][0]["auc"]["mean"] > 0.7
    timeless = ["evaluate", file, "--columns", "rater,service,-,score", "--folds", 3]
    done = cli(*timeless)
    assert "evidence" in done.stdout and "different times" in done.stderr
    assert "different times" in cli(*timeless, "--protocol", "forecast", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--world", "moon"], "moon"), (["--lie", "fib"], "fib"), (["--model", "oracle"], "oracle")],
)
def test_bad_input_exits_2(flags, cause):
    assert cause in cli("simulate", *flags, status=2).stderr


def test_a_parameter_for_one_criterion_reaches_the_model_from_each_command(tmp_path):
    file = tmp_path / "run.csv"
    command = ["simulate", "--world", "criteria", *SMALL, "--model", "electre", "--output", file]
    [model] = cli_json(*command, "--param", "veto.price=1")["models"]
    assert (model["params"]["veto"], model["params"]["veto.price"]) == (0.15, 1)
    score = ["score", file, "--model", "electre", "--raters"]
    plain, strict = cli_json(*score), cli_json(*score, "--param", "honest.Price=0")
    assert plain["raters"] != strict["raters"]
    assert "also veto.CRITERION" in cli("models", "electre").stdout
