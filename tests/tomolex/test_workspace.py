"""What work with no service may use of the machine, and what it leaves."""

import signal
import subprocess

import numpy as np
import pytest

import tomolex
from tests.samples import HALF_TURN, SMALL_MODEL
from tests.servers import clean_environment, eventually
from tests.service import TOMOLEX
from tomolex import bars
from tomolex.local import workspace


def test_a_job_that_cannot_fit_the_memory_is_refused_as_the_service_refuses_it(rock, wall, monkeypatch):
    monkeypatch.setenv("TOMOLEX_JOB_MEMORY", "201MiB")
    for call in (
        lambda: tomolex.reconstruct(rock[0], geometry=HALF_TURN, image={"shape": [4000, 4000]}),
        lambda: tomolex.learn(wall[0], name="wall", model=SMALL_MODEL),
    ):
        with pytest.raises(tomolex.TomolexError, match=r"needs about .* raise TOMOLEX_JOB_MEMORY") as caught:
            call()
        assert caught.value.code == "over_limit"


@pytest.mark.parametrize(("machine", "limit"), [(4, 8), (64, 64)])
def test_with_no_setting_a_job_may_have_the_whole_machine(machine, limit, monkeypatch):
    monkeypatch.delenv("TOMOLEX_JOB_MEMORY", raising=False)
    monkeypatch.setattr(workspace.os, "sysconf", {"SC_PHYS_PAGES": machine, "SC_PAGE_SIZE": 2**30}.get)
    assert workspace.memory_limit() == limit * 2**30


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_slabs_wait_beside_the_output_and_a_signal_leaves_nothing(rock, number, tmp_path):
    np.save(tmp_path / "scan.npy", np.repeat(rock[0][:, None], 600, 1).astype(np.float32))
    for name in ("out", "temporary"):
        (tmp_path / name).mkdir()
    line = "reconstruct scan.npy --angles 0:180deg --weight 0.01 --no-across-slices --local -o out/a.tiff"
    with subprocess.Popen(
        [*TOMOLEX, *line.split()],
        cwd=tmp_path,
        env=clean_environment() | {"TMPDIR": str(tmp_path / "temporary")},
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # the tests may run under nohup
    ) as process:
        try:
            eventually(lambda: any(path.is_file() for path in tmp_path.glob("out/.tomolex-*/**/*")))
            assert not any(tmp_path.glob("temporary/*"))
            process.send_signal(number)
            assert process.wait(120) == -number
        finally:
            process.kill()
    assert not any(tmp_path.glob("*/*"))


def test_a_bar_shows_the_time_left_by_the_pace_since_the_start_up(monkeypatch, capsys):
    monkeypatch.setattr(bars, "_in_notebook", lambda: True)
    lines = []
    with bars.showing(True, "Reconstruct", bars.by_pace()) as bar:
        for now, fraction in ((0, 0), (500, 0.1), (1500, 0.2), (9000, 0.95), (9450, 0.995)):
            with monkeypatch.context() as patch:
                patch.setattr(bars.time, "monotonic", lambda now=now: now)
                bar(fraction, "solving")
            lines.append(capsys.readouterr().out.partition("% ")[2].strip())
    assert lines == [
        "solving",
        "solving",
        *(f"{left} left, solving" for left in ("2 h 13 min", "8 min", "50 s")),
    ]
