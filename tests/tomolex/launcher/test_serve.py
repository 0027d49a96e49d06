"""`tomolex serve`, as its user starts and stops it."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from store.settings import Settings
from tests.samples import ENDLESS_MODEL, fbp_request, learn_request
from tests.servers import clean_environment, eventually
from tests.service import Api, Service, checked
from tomolex.launcher import kernel_cache

INSTALLED = [Path(sys.executable).with_name("tomolex")]


def tomolex(*arguments, **environment):
    command = [*INSTALLED, *map(str, arguments)]
    return subprocess.run(command, env=clean_environment() | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_service_is_stopped_killed_and_restored_without_losing_a_job_or_leaving_a_process(tmp_path):
    for name in ("app", "core", "store", "worker"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user has a module of this name')")
    no_key = {"TOMOLEX_ADMIN_KEY": ""}

    with Service(tmp_path, program=INSTALLED, environment=no_key) as service:
        key = re.search(r"shown only this once: (\S+)", service.log.read_text())[1]
        with Api(service.url, key) as api:
            long = api.submit("learn", learn_request(api, ENDLESS_MODEL))
            eventually(lambda: api.job(long)["stage"] == "learning")
            waiting = api.submit("reconstruct", fbp_request(api))
        assert {"valkey-server"} < {process.name() for process in service.family()}
        assert service.stop(signal.SIGINT) == 0  # it also waits for every process to be gone
    assert "Traceback" not in service.log.read_text()

    assert tomolex("backup", tmp_path / "backup", "--data", service.data).returncode == 0
    assert tomolex("restore", tmp_path / "backup", "--data", tmp_path / "restored").returncode == 0

    again = Service(tmp_path, program=INSTALLED, environment=no_key, data=tmp_path / "restored")
    with again, Api(again.url, key) as api:
        assert "shown only this once" not in again.log.read_text()
        eventually(lambda: api.job(long)["stage"] == "learning")
        assert api.job(long)["attempts"] == 1, "an orderly stop is no failed attempt"
        api.post(f"/v1/jobs/{long}/cancel")
        assert api.download(api.result(waiting)["files"]["image"]).shape == (8, 8)
        api.post(f"/v1/jobs/{long}/retry")
        eventually(lambda: api.job(long)["stage"] == "learning")
        again.stop(signal.SIGKILL)


def test_the_broker_listens_on_no_port_and_the_api_only_on_loopback(service):
    sockets = [
        each for process in service.family() for each in process.net_connections() if each.status == "LISTEN"
    ]
    assert {f"http://{each.laddr.ip}:{each.laddr.port}" for each in sockets} == {service.url}
    assert service.url.startswith("http://127.0.0.1:")


def test_keys_are_made_and_revoked_on_the_services_machine(service):
    key = json.loads(
        tomolex("keys", "create", "ada", "--role", "read", "--json", "--data", service.data).stdout
    )
    with Api(service.url, key["secret"]) as api:
        assert checked(api.get("/v1/keys/current")).json()["role"] == "read"
        assert tomolex("keys", "revoke", key["id"], "--data", service.data).returncode == 0
        assert api.get("/v1/keys/current").status_code == 401


def test_a_port_in_use_is_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ended = tomolex("serve", "--port", taken.getsockname()[1], "--data", tmp_path)
    assert (ended.returncode, len(ended.stderr.splitlines())) == (1, 1)
    assert "choose another --port" in ended.stderr


@pytest.mark.parametrize("name", ["TOMOLEX_JOB_MEMORY", "TOMOLEX_MAX_IMAGE_SIDE"])
def test_a_bad_setting_is_named_before_anything_starts(tmp_path, name):
    ended = tomolex("serve", "--port", 0, "--data", tmp_path, **{name: "plenty"})
    assert (ended.returncode, len(ended.stderr.splitlines())) == (2, 1)
    assert name in ended.stderr


def test_help_loads_no_science_and_no_server():
    ended = tomolex("--help", PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "fastapi", "celery", "sqlalchemy"}


def test_kernels_are_cached_with_the_data_when_the_package_is_read_only(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions alone do not stop root
    assert kernel_cache(Settings.model_construct(data=tmp_path)) == {
        "NUMBA_CACHE_DIR": str(tmp_path / "kernels")
    }
