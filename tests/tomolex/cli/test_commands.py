"""The users' commands against the real service."""

import json
import os
import pty
import shlex
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

from tests.samples import error, hdf5, new_name
from tests.scans import phantoms
from tests.scans.samples import data_exchange
from tests.servers import clean_environment, eventually, free_ports
from tests.service import TOMOLEX, variables
from tomolex.cli import cli

FBP = "reconstruct rock.npy --angles 0:180deg --method fbp"
SMALL = "--components 8 --patches 4000"
ENDLESS = "learn wall.npy --model tensor --atoms 40 --patches 2000 --iterations 100000"


@pytest.fixture
def run(api, rock, wall, tmp_path, monkeypatch):
    """Runs a command line in a folder of samples, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    for name, array in {"rock": rock[0], "truth": rock[1], "wall": wall[0], "few": wall[1]}.items():
        np.save(name, array)

    def run(line, status=0, **settings):
        environment = variables(**{"url": api.url, "api_key": api.key, **settings})
        result = CliRunner().invoke(cli, shlex.split(line), env=environment, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


def test_reconstruct_saves_the_image_and_replaces_no_other(run, rock):
    assert run(FBP).stdout == "Saved rock-fbp.tiff: 96 x 96 by fbp, centre 47.5.\n"
    job = json.loads(run(f"{FBP} --detector-spacing 0.5 --length-unit mm --json").stdout)
    assert (job["state"], job["output"]) == ("succeeded", "rock-fbp-2.tiff")
    assert error(tifffile.imread("rock-fbp.tiff"), rock[1]) < 0.06
    assert error(tifffile.imread("rock-fbp-2.tiff"), 2 * rock[1]) < 0.06


def test_learn_share_and_reconstruct_with_and_without_the_service(run, wall):
    name = new_name()
    assert (
        f"Learned {name}@1." in run(f"learn wall.npy --name {name} {SMALL} --tags 'fired clay,wall'").stdout
    )
    served = run(f"reconstruct few.npy --angles 0:180deg --dictionary {name} -o served.npy")
    assert "Trust check: " in served.stderr
    assert error(np.load("served.npy"), wall[2]) < 0.2
    run(f"dictionaries export {name}")
    run(f"reconstruct few.npy --angles 0:180deg --dictionary {name}@1.npz -o here.npy --local", api_key="")
    assert error(np.load("here.npy"), np.load("served.npy")) < 1e-3

    run(f"learn wall.npy --name {name} {SMALL} --local", api_key="")
    assert json.loads(run(f"dictionaries import {name}.npz --json").stdout)["versions"] == [1, 2]
    run(f"dictionaries change {name} --description '[bold]Red[/] bricks'")
    (row,) = run(f"dictionaries list {name} --tags 'fired clay'").stdout.splitlines()[1:]
    assert row.startswith(f"{name}@2")
    assert row.endswith("fired clay, wall  [bold]Red[/] bricks")
    run(f"dictionaries change {name}@2 --retired")
    assert f"{name}@1" in run(f"dictionaries show {name}").stdout


def test_compare_prints_its_table_and_saves_its_files(run, rock):
    methods = """--method fbp --method '{"type": "tikhonov", "weight": 1}'"""
    lines = run(f"compare rock.npy --angles 0:180deg {methods} --reference truth.npy").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["method", "fbp", "tikhonov", "Saved"]
    image = tifffile.imread("rock-comparison/image-0.tiff")
    assert float(lines[1].split()[1]) == pytest.approx(error(image, rock[1]), rel=2e-3)
    assert {"table.csv", "comparison.png"} <= {path.name for path in Path("rock-comparison").iterdir()}


def test_inspect_says_what_an_upload_would(run, api):
    Path("scan.h5").write_bytes(data_exchange())
    text = run("inspect scan.h5", api_key="").stdout
    assert "12 x 5 x 18" in text
    assert "12 angles, 0 to 165 deg" in text
    uploaded = api.get(f"/v1/files/{api.upload(Path('scan.h5'))}").json()
    assert json.loads(run("inspect scan.h5 --json").stdout) == uploaded["contents"]
    assert "--angles 0:180deg" in run("inspect rock.npy").stdout
    Path("cut.h5").write_bytes(data_exchange()[:500])
    assert "cut.h5" in run("inspect cut.h5", 2).stderr


def test_names_cannot_steer_the_terminal(run):
    Path("odd.h5").write_bytes(hdf5(**{"a\x9b31m\u202eb": np.eye(4)}))
    assert run("inspect odd.h5").stdout.replace("\n", "").isprintable()
    assert run("reconstruct 'no\x1b]0;title\x07.h5'", 2).stderr.strip().isprintable()


def test_a_job_is_left_found_and_fetched(run, rock):
    job_id = run(f"{FBP} --no-wait --labels sample=7").stdout.strip()
    assert "succeeded" in run(f"jobs wait {job_id} -o late.npy").stdout
    assert error(np.load("late.npy"), rock[1]) < 0.06
    assert job_id in run("jobs list --labels sample=7").stdout
    assert json.loads(run("jobs list --state failed --json").stdout) == {"items": []}
    run(f"jobs delete {job_id}")
    run(f"jobs show {job_id}", 2)


def test_a_message_says_what_to_type_and_typing_it_works(run, rock):
    np.save("turned.npy", rock[0].T)
    np.savetxt("angles.txt", phantoms.degrees(90))
    line = "reconstruct turned.npy --angles angles.txt --method fbp -o image.npy"
    assert run(line, 2).stderr.endswith("set --axes to detector,angle\n")
    run(f"{line} --axes detector,angle")
    assert error(np.load("image.npy"), rock[1]) < 0.06


def test_warnings_go_to_standard_error_once(run):
    result = run("reconstruct rock.npy --angles 0:3.14deg --method fbp --json")
    assert result.stderr.count('set --angles-unit to "rad"') == 1
    assert json.loads(result.stdout)["result"]["warnings"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("-o rock.npy", "is an input"),
        ("-o rock.npy/image.tiff", "cannot be written"),
        ("-o image.doc", "cannot tell the format"),
        ("-o image.tiff --no-wait", "--no-wait: cannot go with"),
        ("--filter sharp", "--filter: should be 'ramp'"),
        ("--weight 1", "--weight: is not an option of the method fbp"),
    ],
)
def test_a_mistake_is_refused_before_any_job(run, more, message):
    assert message in run(f"{FBP} {more}", 2).stderr
    assert json.loads(run("jobs list --json").stdout) == {"items": []}


def test_the_exit_status_tells_the_kind_of_failure(run, service):
    refused = json.loads(run("reconstruct rock.npy --json", 2).stdout)["error"]
    assert (refused["code"], refused["field"]) == ("invalid_input", "geometry.angles")
    run(FBP, 3, api_key="wrong")
    assert "TOMOLEX_API_KEY" in run(FBP, 3, api_key="").stderr
    run("keys list", 3)
    run("jobs list", 4, url=f"127.0.0.1:{free_ports(1)[0]}")
    job_id = run(f"{ENDLESS} --name {new_name()} --no-wait").stdout.strip()
    run(f"jobs cancel {job_id}")
    assert json.loads(run(f"jobs wait {job_id} --json", 1).stdout)["id"] == job_id
    run(f"jobs retry {job_id}")
    assert "cancelled" in run(f"jobs cancel {job_id}").stdout


def test_keys_over_http(run, service):
    secret = run(f"keys create {(name := new_name())} --role read", api_key=service.key).stdout.strip()
    run("jobs list", api_key=secret)
    keys = json.loads(run("keys list --json", api_key=service.key).stdout)["items"]
    (key,) = (key for key in keys if key["name"] == name)
    assert key["role"] == "read"
    run(f"keys revoke {key['id']}", api_key=service.key)
    run("jobs list", 3, api_key=secret)


def test_a_terminal_gets_a_bar_and_ctrl_c_cancels(run, api):
    screen, terminal = pty.openpty()
    environment = clean_environment() | variables(url=api.url, api_key=api.key) | {"TERM": "xterm"}
    command = [*TOMOLEX, *shlex.split(f"{ENDLESS} --name {new_name()}")]
    seen = bytearray()

    def has_bar():
        seen.extend(os.read(screen, 65_536))
        return "━".encode() in seen and b"learning" in seen

    def heed_ctrl_c():  # a test run in the background would pass on that it ignores it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, env=environment, stderr=terminal, preexec_fn=heed_ctrl_c) as process:
        os.close(terminal)
        try:
            eventually(has_bar)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()
            os.close(screen)
    assert [job["state"] for job in api.get("/v1/jobs").json()["items"]] == ["cancelled"]


def test_files_are_uploaded_registered_listed_and_deleted(run, api, rock, source_folder):
    np.save(source_folder / f"{(name := new_name())}.npy", rock[0])
    registered, uploaded = (
        run(f"files {way}.npy").stdout.strip() for way in (f"register {name}", "upload rock")
    )
    run(f"reconstruct {registered} --angles 0:180deg --method fbp -o registered.npy")
    assert error(np.load("registered.npy"), rock[1]) < 0.06
    assert "outside the folders" in run("files register ../rock.npy", 2).stderr
    begun = api.post("/v1/uploads", headers={"Tus-Resumable": "1.0.0", "Upload-Length": "9"})
    ids = (registered, uploaded, begun.headers["location"].rpartition("/")[2])
    assert all(id in run("files list").stdout for id in ids)
    for id in ids:
        run(f"files delete {id}")
    assert not any(id in run("files list --json").stdout for id in ids)
