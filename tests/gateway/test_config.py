from pathlib import Path

import pytest

from bms_prog.cli.run import command as run
from bms_prog.gateway.config import Config
from firmware_bridge.config.options import configure
from firmware_bridge.contract.records import InputError


def load(tmp_path, text, **flags):
    (tmp_path / "lab.toml").write_text(text)
    return configure(Config, tmp_path / "lab.toml", flags)


def test_every_flag_of_run_is_a_key_and_every_key_is_documented():
    assert {parameter.name for parameter in run.params} - {"config_file"} <= set(Config.__struct_fields__)
    manual = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert [key for key in Config.__struct_fields__ if f"`{key}`" not in manual] == []


def test_a_source_is_text_or_a_table_and_paths_start_at_the_file(tmp_path):
    text = """
        state = "data"
        baud = 9600
        serial = ["/dev/a", {port = "/dev/b", baud = 300}]
        neware = "bts:503"
        watch = ["exports"]
        [prior_files]
        nmc = "nmc.json"
    """
    config = load(tmp_path, text)
    assert [(port.port, port.baud) for port in config.serial] == [("/dev/a", 9600), ("/dev/b", 300)]
    assert (config.neware[0].host, config.neware[0].port) == ("bts", 503)
    assert (config.state, config.watch[0].folder) == (tmp_path / "data", str(tmp_path / "exports"))
    assert config.prior_files == {"nmc": str(tmp_path / "nmc.json")}
    assert [port.port for port in load(tmp_path, text, serial=("/dev/c",), state=Path("x")).serial] == ["/dev/c"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("brokr = 'x'", "unknown key `brokr`: did you mean `broker`"),
        ("[[serial]]\nport = 'a'\nbaudd = 1", r"unknown key `baudd` in `serial\[0\]`: did you mean `baud`"),
        ("[[serial]]\nport = 'a'\nhttp = 'off'", "`http` in .* before the first table"),
        ("password = 'hunter2'", "BMS_PROG_PASSWORD"),
        ("eol_ah = 'low'", "`eol_ah`"),
        ("state = 3", "`state`"),
        ("sync = 'never'", "`sync`"),
        ("broker = ", "not valid TOML.*line 1"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(tmp_path, text + "\n")
    assert "lab.toml" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_the_token_comes_from_a_file_before_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("BMS_PROG_TOKEN", "from the environment")
    (tmp_path / "token").write_text("from the file\n")
    assert load(tmp_path, "").page_token() == "from the environment"
    assert load(tmp_path, "token_file = 'token'").page_token() == "from the file"
