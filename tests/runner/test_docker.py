"""The compose file's own commands, as processes. No image is built."""

import re
import subprocess
import sys

import pytest
import yaml
from live_clusters import LOOPBACK, environment, finished, reserved_port, wait_for, write_study
from support import ROOT

import tsbench

pytestmark = pytest.mark.cluster

SERVICES = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]


def test_compose_commands_run_the_experiment(processes, tmp_path):
    with reserved_port() as port, reserved_port() as dashboard:
        replacements = {"8786": port, "8787": dashboard, "scheduler": LOOPBACK}

    def on_loopback(text):
        pattern = r"8786|8787|scheduler(?=:)|(?<=--host )scheduler"
        return re.sub(pattern, lambda match: str(replacements[match[0]]), text)

    def start(name, *flags):
        service = SERVICES[name]
        settings = {key: on_loopback(text) for key, text in service.get("environment", {}).items()}
        settings.pop("MPLCONFIGDIR", None)
        command = on_loopback(service["command"]).split()
        return processes.start(
            sys.executable, "-m", *command, *flags, cwd=tmp_path / name, env=settings
        )

    (tmp_path / "runner").mkdir()
    experiments = write_study(tmp_path / "runner/experiments", "models = {'naive': Naive()}")
    (experiments / "study.py").rename(experiments / "airline.py")  # a quicker one in its place
    _, _, *check = map(on_loopback, SERVICES["scheduler"]["healthcheck"]["test"])

    def is_healthy():
        direct = environment(no_proxy=LOOPBACK)
        return not subprocess.run(
            [sys.executable, *check], capture_output=True, env=direct
        ).returncode

    assert not is_healthy()
    start("scheduler")
    wait_for(is_healthy)
    start("worker", "--host", LOOPBACK)
    finished(start("runner", "--no-report"))
    manifest = tsbench.load(tmp_path / "runner/results/airline").manifest
    assert manifest["cluster"] == "a Dask cluster, with 1 worker"
    assert manifest["counts"]["ok"] == 24


def test_the_image_is_built_once_and_the_others_wait_for_the_scheduler():
    assert [name for name, service in SERVICES.items() if "build" in service] == ["scheduler"]
    for name in ("worker", "runner"):
        assert SERVICES[name]["depends_on"]["scheduler"] == {"condition": "service_healthy"}


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.partition(":")[0] for port in ports} == {LOOPBACK}


def test_image_is_not_root_and_copies_files_that_are_in_its_context():
    dockerfile = (ROOT / "docker/Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", dockerfile, re.M) == ["1000"]
    copied = " ".join(re.findall(r"^COPY (.*) \S+$", dockerfile, re.M)).split()
    assert copied
    for name in copied:
        assert f"!{name}" in (ROOT / ".dockerignore").read_text().split()
        assert (ROOT / name).exists()
