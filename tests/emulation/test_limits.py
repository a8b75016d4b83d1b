"""It does not take the machine down, and it does not hang. Memory is only ever pretended to be short."""

import os
import resource
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, SLNC, is_running

from slnc.controller import Emulation, EmulationError, InputError, plan
from slnc.controller.backends.mininet.memory import MB, fitting_window, free_memory, memory_needed
from slnc.controller.emulation import client, launcher
from slnc.controller.emulation.framing import code_format


def test_an_emulation_that_would_not_fit_is_refused_before_anything_starts(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("slnc.controller.backends.mininet.memory.free_memory", lambda: 900 * MB)
    monkeypatch.setattr(launcher, "_launch", lambda *_: pytest.fail("it was about to start"))
    outcome = cli.here("up", "combination,12,3", "--construction", "universal")
    outcome.refused(1, "233 hosts and 672 edges need", "of the 900 MB that are free", "use a smaller network")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("mtu", [128, 1500, 9000, 65535])
def test_the_window_is_the_largest_that_fits_the_budget(mtu):
    made = plan("layered,3,8")
    network = made.code.network

    def need(window):
        return memory_needed(network, code_format(made, mtu, window))

    for budget in (need(16) / MB + 1, need(100) / MB, need(2000) / MB):
        window = fitting_window(network, code_format(made, mtu), "native", budget, 10**12)
        assert need(window) <= budget * MB + 1 and need(window + 2) > budget * MB
    free = 2 * need(16)
    assert need(fitting_window(network, code_format(made, mtu), "native", 10**6, free)) < free
    with pytest.raises(InputError, match="raise --memory"):
        fitting_window(network, code_format(made, mtu), "native", 10, 10**12)


@pytest.mark.parametrize(("limit", "free"), [("max", 8_192_000), ("5000000", 1_500_000)])
def test_a_containers_limit_counts(tmp_path, limit, free):
    files = {
        "proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n",
        "proc/self/cgroup": "0::/outer/inner\n",
        "sys/fs/cgroup/outer/memory.max": limit,
        "sys/fs/cgroup/outer/memory.current": "4000000",
        "sys/fs/cgroup/outer/memory.stat": "active_file 200000\ninactive_file 300000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert free_memory(tmp_path) == free


@pytest.mark.mininet
def test_the_rings_take_no_more_than_was_worked_out():
    with Emulation("paper", memory=220) as emulation:
        status = emulation.status()
        maps = [line for node in status["nodes"].values() for line in memory_map(node["pid"]) if "socket:" in line]
        rings = sum(int(end, 16) - int(start, 16) for start, end in (line.split()[0].split("-") for line in maps))
    assert len(maps) == 11 and 11 * status["window"] * 1514 < rings < 40 * MB


def memory_map(pid):
    with open(f"/proc/{pid}/maps") as lines:
        return list(lines)


@pytest.mark.mininet
def test_up_gives_up_on_a_controller_that_has_stopped(monkeypatch, tmp_path):
    stops_itself = f"import os; open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid())); os.kill(os.getpid(), 19)"
    monkeypatch.setattr("slnc.controller.backends.mininet.provider._CONTROLLER", [sys.executable, "-c", stops_itself])
    monkeypatch.setattr(client, "_CHILD_SECONDS", 2)
    with pytest.raises(EmulationError, match="no sign of life for 2 s"):
        Emulation("butterfly")
    assert not is_running((tmp_path / "pid").read_text())


@pytest.mark.mininet
def test_a_request_gives_up_on_a_controller_that_has_stopped(slnc_emulation, monkeypatch):
    monkeypatch.setattr(client, "_CALL_SECONDS", 0.3)
    os.kill(pid := slnc_emulation.status()["pid"], signal.SIGSTOP)
    try:
        with pytest.raises(EmulationError, match="gave no answer"):
            Emulation.connect(slnc_emulation.name).down()
    finally:
        os.kill(pid, signal.SIGCONT)


@pytest.mark.mininet
def test_a_program_with_more_than_1024_files_open():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    crowd = [os.open(os.devnull, os.O_RDONLY) for _ in range(1100)]
    try:
        with Emulation("butterfly") as emulation, emulation.tap("e1") as tap:
            emulation.send(b"crowded")
            assert bytes(emulation.receive("t1", 1)[0]) == b"crowded"
            assert emulation.popen("t1", ["true"]).wait() == 0
        assert tap.result.verdict == "secure"
    finally:
        list(map(os.close, crowd))
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize(("link_works", "prefix"), [(True, ""), (False, 'sudo env PATH="$PATH"')])
def test_make_asks_for_root_where_a_namespace_can_be_made_but_no_link(tmp_path, link_works, prefix):
    programs = {"id": "echo 1000", "unshare": f'case "$*" in *veth*) exit {int(not link_works)};; esac'}
    for name, script in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    printed = subprocess.check_output(["make", "-n", "-o", "install", "demo"], cwd=ROOT, env=environment, text=True)
    assert printed.split() == [*prefix.split(), ".venv/bin/slnc", "demo"]


def test_too_many_lanes_for_an_emulation_ask_for_a_larger_unit(tmp_path):
    (tmp_path / "wide.csv").write_text("source,target,bw\ns,t,26\n")
    wide = plan(tmp_path / "wide.csv", source="s", sinks=["t"], unit=1, for_level=0, construction="universal")
    with pytest.raises(InputError, match=r"limited to C = 24; .* so give a larger --unit"):
        code_format(wide, 1500)


@pytest.mark.mininet
@pytest.mark.parametrize(("full", "what", "flag"), [("P", "captures", "--pcap-dir"), ("L", "logs", "--log-dir")])
def test_a_full_disk_at_the_start_is_blamed_on_its_own_folder(full, what, flag, tmp_path):
    script = f"""
        mkdir {full}; mount -t tmpfs -o size=64k none {full}
        head -c 100000 /dev/zero > {full}/filler 2>/dev/null
        "$0" up butterfly --backend sim --log-dir L --pcap-dir P || exit
        "$0" down
    """
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, SLNC]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and f"cannot write the {what} in {tmp_path / full}" in done.stderr
    assert f"No space left on device; pick another {flag}" in done.stderr
