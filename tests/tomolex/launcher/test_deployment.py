"""The Dockerfile and the compose file, as far as they can be checked without a Docker engine."""

import json
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import pytest
import yaml

from store.limits import LimitSettings
from store.settings import PREFIX, Settings
from tests.proxy import Proxy
from tests.samples import ENDLESS_MODEL, fbp_request, learn_request, refusal
from tests.servers import eventually
from tests.service import checked
from tests.team import Team

ROOT = Path(__file__).parents[3]
COMPOSE = (ROOT / "docker-compose.yml").read_text()
SETTINGS = {PREFIX + name.upper() for name in (*Settings.model_fields, *LimitSettings.model_fields)}


def test_the_compose_file_is_valid_and_has_no_default_secret():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, ROOT / "docker-compose.yml"], check=True)
    secrets = re.findall(r"\${\w*(?:PASSWORD|KEY)\w*(.*?)}", COMPOSE)
    assert len(secrets) > 5
    assert all(rest.startswith(":?") or rest == ":-" for rest in secrets)
    assert set(re.findall(r"TOMOLEX_\w+", COMPOSE)) <= SETTINGS
    services = yaml.safe_load(COMPOSE)["services"]
    # These are the commands that `Team` runs.
    assert [services[name]["command"][0] for name in ("migrate", "api", "worker")] == [
        "migrate",
        "api",
        "worker",
    ]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]


def test_the_manual_has_every_setting():
    assert (
        set(re.findall(r"^\| `(TOMOLEX_\w+)`", (ROOT / "docs/deployment.md").read_text(), re.M)) == SETTINGS
    )


@pytest.fixture(scope="module")
def team(tmp_path_factory, postgres, s3):
    with Team(tmp_path_factory.mktemp("team"), postgres, s3, workers=0) as team:
        yield team


@pytest.mark.slow
def test_the_images_health_check_passes_on_a_running_api(team):
    command = json.loads(
        re.search(r"HEALTHCHECK.*?CMD (\[.*?\])\n", (ROOT / "Dockerfile").read_text(), re.S)[1]
    )
    assert "http://127.0.0.1:8000" in command[2]
    script = command[2].replace("http://127.0.0.1:8000", team.api.url)
    subprocess.run([sys.executable, command[1], script], check=True)


@pytest.mark.slow
def test_readiness_names_the_failing_part_and_jobs_wait_for_it(team):
    api = team.api

    def failing():
        return re.findall(r"(?:^|\. )(\w+): ", refusal(api.get("/ready"), 503)["detail"])

    assert failing() == ["workers"]
    team.broker.kill()
    assert failing() == ["broker", "workers"]
    checked(api.get("/health"))
    job = api.submit("reconstruct", fbp_request(api))
    team.broker.start()
    with Proxy(team.broker.url) as own, team.worker(broker_url=own.url, call_seconds=2):
        api.result(job)
        eventually(lambda: api.get("/ready").is_success, ignoring=[httpx.TransportError])
        with own.frozen():  # the worker lives, and cannot take work
            eventually(lambda: api.get("/ready").status_code == 503)
            assert failing() == ["workers"]
        api.run("reconstruct", fbp_request(api))
        own.silence()
        api.run("reconstruct", fbp_request(api))
    with ExitStack() as frozen:
        for proxy in team.proxies.values():
            frozen.enter_context(proxy.frozen())
        assert failing() == ["database", "artifacts", "broker"]


@pytest.mark.slow
def test_an_upload_passes_downloads_conversions_and_previews_that_are_stuck(team):
    api = team.api
    file = api.upload(np.eye(9))
    paths = ["content"] * 45 + ["content?format=tiff", "preview"] * 16
    with ThreadPoolExecutor(len(paths)) as pool, team.proxies["S3"].frozen(b"GET", b"HEAD") as holding:
        stuck = [pool.submit(api.get, f"/v1/files/{file}/{path}") for path in paths]
        assert holding.wait(60)
        time.sleep(0.5)  # for the others to arrive
        api.upload(np.eye(10))
        assert not any(each.done() for each in stuck)
    assert {each.result().status_code for each in stuck} == {200}


@pytest.mark.parametrize(
    ("limit", "code", "words"),
    [
        (
            {"job_seconds": 2},
            "time_limit",
            "limit of 2 s; make the job smaller, or raise TOMOLEX_JOB_SECONDS",
        ),
        (
            {"job_memory": "400MiB"},
            "memory_limit",
            "400.0 MiB; make the job smaller, or raise TOMOLEX_JOB_MEMORY",
        ),
    ],
    ids=["time", "memory"],
)
@pytest.mark.slow
def test_a_job_past_a_workers_limit_fails_and_the_worker_goes_on(team, limit, code, words):
    api = team.api
    greedy = {"solver": "admm", "patches": 15_000, "atoms": 600} if code == "memory_limit" else {}
    with team.worker(**limit):
        error = api.job(api.submit("learn", learn_request(api, ENDLESS_MODEL | greedy)), wait=200)["error"]
        assert error["code"] == code
        assert words in error["detail"]
        # On a busy machine even a trivial job can be past 2 s while its process warms up.
        eventually(lambda: api.job(api.submit("reconstruct", fbp_request(api)), wait=200)["result"])
