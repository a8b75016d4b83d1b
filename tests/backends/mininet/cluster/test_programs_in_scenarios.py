"""A scenario's programs on hosts of other machines."""

import pytest
from helpers import need

from slnc.controller import run_scenario

pytestmark = pytest.mark.mininet


def test_a_program_finds_a_sink_on_another_machine_by_name_and_ends_with_the_run(lab, tmp_path):
    need("ping")
    (tmp_path / "spread.toml").write_text(f"""
        topology = "butterfly"
        machines = ["lab1", "lab2"]
        ssh_config = "{lab.ssh_config}"
        pins = {{ s = "lab1", t1 = "lab2" }}
        seconds = 5
        exec = {{ node = "s", command = "ping -i 0.2 t1" }}
        expect = {{ "ping.received" = {{ min = 1 }} }}
    """)
    summary = run_scenario(tmp_path / "spread.toml", tmp_path / "out")
    assert summary["passed"], (summary["errors"], summary["expectations"])
