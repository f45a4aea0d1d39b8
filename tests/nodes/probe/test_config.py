import pytest

from nodes import BadInput
from nodes.probe import Check, read_checks

URL = "http://127.0.0.1:8000/"
CHECK = f'community = "Cafés"\n[[check]]\nservice = "A"\nurl = "{URL}"\n'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "probe.toml").write_bytes(text.encode(encoding))
    return read_checks(tmp_path / "probe.toml")


def test_a_check_overrides_the_shared_settings(tmp_path):
    second = f'[[check]]\nservice = "b"\nurl = "{URL}"\ninterval = 2\nstatus = 401'
    assert read(tmp_path, f'interval = "5m"\n{CHECK}{second}') == [
        Check(community="cafés", service="a", url=URL, interval=300),
        Check(community="cafés", service="b", url=URL, interval=2, status={401}),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(tmp_path, encoding):
    assert read(tmp_path, CHECK.replace("\n", "\r\n"), encoding) == read(tmp_path, CHECK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"headed \[\[check"),
        (CHECK.replace("[[check]]", "[check]"), r"headed \[\[check"),
        (CHECK.replace("check", "checks"), "no setting 'checks'"),
        (CHECK + "timout = 1", "check 1: there is no setting 'timout'"),
        (CHECK + '[[check]]\nservice = "b"', "check 2: url is missing"),
        (CHECK.replace('"A"', "1"), "service name must be text"),
        (CHECK + "interval = 0", "interval, in seconds, is 0"),
        (CHECK + "timeout = true", "timeout must be a number"),
        (CHECK + "timeout = inf", "timeout: inf is not a duration"),
        (CHECK + 'slow = "quick"', "slow: 'quick' is not a duration"),
        (CHECK + 'status = "200"', "status must be"),
        (CHECK + "status = []", "status must be"),
        (CHECK + 'method = "GET /"', "method must be"),
        (CHECK + 'method = "head"\ncontains = "a"', "HEAD has no body"),
        (CHECK + 'contains = ""', "contains is empty"),
        (CHECK + "body = { a = 1 }", "body must be a string"),
        (CHECK + 'rollup = "no"', "true or false"),
        (CHECK + 'headers = ["A: secret"]', "must be a table"),
        (CHECK + 'headers = { "A: secret" = "" }', "no colon"),
        (CHECK + 'headers = { A = "secret\\nB: 1" }', "line break"),
        (CHECK + 'headers = { A = "secret${NOT_SET_HERE}" }', "variable NOT_SET_HERE"),
        (CHECK + 'headers = { A = "secret${A-B}" }', "not of the form"),
        (CHECK.replace("127.0.0.1", "me:secret/@a.test"), "url cannot be used"),
        (CHECK.replace("http://", ""), "must start with http"),
        (CHECK.replace("http", "file"), "must start with http"),
        (CHECK.replace("8000", "80000"), "port is not valid"),
        (CHECK.replace("8000", "port"), "url cannot be used"),
        (CHECK.replace('"A"', "A"), "not valid TOML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(BadInput, match=message) as raised:
        read(tmp_path, text)
    assert "probe.toml" in str(raised.value)
    assert "secret" not in str(raised.value)


def test_a_header_takes_a_variable_and_no_secret_is_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("API_TOKEN", "secret\n")
    settings = 'headers = { A = "Bearer ${API_TOKEN}" }\nbody = "secret"\ncontains = "secret"'
    (check,) = read(tmp_path, CHECK + settings)
    assert check.headers == {"A": "Bearer secret"}
    assert "secret" not in repr({check})
