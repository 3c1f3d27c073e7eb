"""The deployment files, checked by the tools that read them and against the product."""

import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from roomtrack_sim import load_scene
from tests.services.harness import installed

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
UNITS = sorted((DEPLOY / "systemd").glob("*.service"))


def run(tool, *arguments):
    done = subprocess.run([installed(tool), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def parse(command_line):
    name, *arguments = shlex.split(command_line)
    return import_module(f"roomtrack_cli.{name}").command.make_context(name, arguments).params


def test_compose_runs_real_commands_with_an_edge_for_each_array():
    run("docker-compose", "-f", DEPLOY / "docker/compose.yaml", "config", "-q")
    services = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())["services"]
    parsed = {name: parse(each["command"]) for name, each in services.items() if "command" in each}
    arrays = load_scene(parsed["simulator"]["scene_name"]).layout_room().arrays
    assert {each["name"] for each in parsed.values() if "name" in each} == {a.name for a in arrays}
    ports = [port for each in services.values() for port in each.get("ports", ())]
    assert all(port.startswith("127.0.0.1:") for port in ports)
    (job,) = yaml.safe_load((DEPLOY / "docker/prometheus.yml").read_text())["scrape_configs"]
    scraped = {f"{name}:{each['http'].address.port}" for name, each in parsed.items()}
    assert set(job["static_configs"][0]["targets"]) == scraped


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_is_valid_hardened_and_runs_a_real_command(unit, tmp_path):
    text = unit.read_text()
    copy = tmp_path / unit.name.replace("@", "@north")
    copy.write_text(text.replace("/opt/roomtrack/bin/roomtrack", sys.executable))
    run("systemd-analyze", "verify", "--recursive-errors=no", copy)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", copy)
    for credential in re.findall(r"LoadCredential=(.*?):", text):
        (tmp_path / credential).touch()
    start = re.search(r"ExecStart=\S+ (.*)", text.replace("\\\n", ""))[1]
    assert not parse(start.replace("%d", str(tmp_path)))["insecure"]


@pytest.mark.parametrize("folder", ["docker", "prometheus"])
def test_prometheus_takes_its_configuration(folder, tmp_path):
    shutil.copy(DEPLOY / folder / "prometheus.yml", tmp_path)
    shutil.copy(DEPLOY / "prometheus/alerts.yml", tmp_path)
    (tmp_path / "reader.token").touch()
    (tmp_path / "ca.pem").touch()
    run("promtool", "check", "config", tmp_path / "prometheus.yml")


def test_each_alert_fires_on_its_fault_alone():
    run("promtool", "test", "rules", Path(__file__).with_name("alerts_test.yml"))
