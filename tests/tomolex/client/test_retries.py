"""The client behind a proxy that breaks requests on their way to the real service."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import tomolex
from tests.samples import HALF_TURN, error, new_name
from tests.servers import free_ports


class Proxy(BaseHTTPRequestHandler):
    """`server.faults` holds pairs of a part of a request line and a fault. Each strikes once."""

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((self.requestline, self.headers))
        due = next((pair for pair in self.server.faults if pair[0] in self.requestline), None)
        fault = due and self.server.faults.pop(self.server.faults.index(due))[1]
        if isinstance(fault, int):
            return self.answer(fault, {"Retry-After": "1"} if fault == 429 else {}, b"<html>")
        reply = self.server.api.request(self.command, self.path, content=body, headers=dict(self.headers))
        if fault != "lose the reply":
            self.answer(reply.status_code, reply.headers, reply.content, fault == "cut")
        return None

    def answer(self, status, headers, content, is_cut=False):
        self.send_response_only(status)
        for name, value in {**headers, "content-length": len(content)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if is_cut else content)

    do_GET = do_POST = relay  # noqa: N815


@pytest.fixture
def proxy(api):
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.api, server.faults, server.seen = api, [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        with tomolex.Client(server.url, api.key) as server.client:
            server.client.dictionaries()
            yield server
        server.shutdown()


def test_faults_at_every_step_give_one_job_and_its_image(proxy, rock):
    proxy.faults += [("POST /v1/files", 503), ("POST /v1/files", "lose the reply")]
    proxy.faults += [("POST /v1/jobs", "lose the reply"), ("POST /v1/jobs", "cut"), ("POST /v1/jobs", 502)]
    proxy.faults += [("GET /v1/jobs/", "lose the reply"), ("/content", 504)]
    image = proxy.client.reconstruct(rock[0], geometry=HALF_TURN, method="fbp").wait().image
    assert error(image, rock[1]) < 0.06
    assert not proxy.faults
    assert len(list(proxy.client.jobs())) == 1


def test_a_broken_download_goes_on_where_it_stopped(proxy):
    array = np.random.default_rng(0).random((300, 300))
    file = proxy.client.upload(array)
    proxy.faults += [("/content", "cut"), ("/content", "cut")]
    assert np.array_equal(file.read(), array)
    ranges = [headers["Range"] for line, headers in proxy.seen if "/content" in line]
    assert ranges == [None, "bytes=360064-", "bytes=540096-"]


def test_retry_after_is_obeyed(proxy):
    proxy.faults.append(("GET /v1/jobs", 429))
    began = time.monotonic()
    assert list(proxy.client.jobs()) == []
    assert time.monotonic() - began >= 1


def test_what_may_have_taken_effect_is_not_sent_twice(proxy, brick_dictionary, tmp_path):
    path, name = proxy.client.export_dictionary(brick_dictionary, tmp_path / "bricks.npz"), new_name()
    proxy.faults.append(("POST /v1/dictionaries", "lose the reply"))
    with pytest.raises(tomolex.TomolexError, match="no answer from"):
        proxy.client.import_dictionary(path, name=name)
    assert [found["id"] for found in proxy.client.dictionaries(name)] == [f"{name}@1"]


def test_patience_ends_and_a_strangers_reply_is_named(proxy, api):
    proxy.faults += [("GET /v1/jobs", 502)] * 100 + [("GET /v1/dictionaries", 200)]
    with tomolex.Client(proxy.url, api.key, retry_for=0.3) as client:
        with pytest.raises(tomolex.TomolexError, match="answered 502 Bad Gateway, but not as Tomolex"):
            list(client.jobs())
        with pytest.raises(tomolex.TomolexError, match="answered 200 OK, but not as Tomolex"):
            client.dictionaries()


def test_an_address_that_never_answered_is_given_up_soon():
    (port,) = free_ports(1)
    with pytest.raises(tomolex.TomolexError, match="tomolex serve") as caught:
        list(tomolex.Client(f"127.0.0.1:{port}", "key", retry_for=1e6).jobs())
    assert caught.value.code == "unreachable"
