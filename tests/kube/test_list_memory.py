"""A long reply costs the memory of one pod, whether it is good or bad."""

import json
import tracemalloc
from contextlib import contextmanager

import pytest

from qgars_agent.config.model import Settings
from qgars_agent.kube.errors import SourceError
from qgars_agent.kube.feed import PodFeed
from qgars_agent.kube.podlist import PodListReader
from tests.support.kubelet import SECRET, FakeServer, pod_json, pod_list

pytestmark = pytest.mark.usefixtures("logs")
PODS, MIB = 400, 2**20


class LongReplies(FakeServer):
    """Sends 20 MB, in pieces so that the test's own memory stays small."""

    status, end = 200, b'],"metadata":{"resourceVersion":"1"}}'

    def answer(self, http):
        if "watch=" in http.path:
            http.begin_chunks()
            self.closing.wait()
            return
        http.reply(self.status, Content_Length=None, Transfer_Encoding="chunked")
        for index in range(PODS):
            text = json.dumps(pod_json(f"p{index}", spec={"args": [SECRET * 2000]})).encode()
            http.chunk((b"," if index else b'{"items":[') + text)
        http.chunk(self.end)
        http.chunk(b"")


@contextmanager
def memory_within(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("source", ["kubelet", "api"])
@pytest.mark.parametrize(
    ("fault", "kind"),
    [({}, None), ({"end": b",oops]}"}, "bad_reply"), ({"status": 500}, "http_status")],
)
def test_a_list_is_never_held_whole(source, fault, kind):
    import kubernetes.client  # Its import is not the list's memory.

    assert kubernetes.client.ApiClient
    with LongReplies() as server:
        vars(server).update(fault)
        urls = {"kubelet_url": server.url, "api_url": server.url}
        feed = PodFeed(Settings(pod_source=source, node_name="n", **urls), lambda kind: None)
        with memory_within(4 * MIB):
            try:
                outcome = len(feed.fetch_once().pods)
            except SourceError as error:
                outcome = error.kind
                assert SECRET not in str(error)
        feed.stop()
    assert outcome == (kind or PODS)


def test_one_endless_pod_is_refused_at_its_own_limit():
    blocks = iter([b'{"items":[{"metadata":{"name":"', *[b"a" * MIB] * 20])
    with pytest.raises(SourceError, match="over 4 MiB"):
        PodListReader().read(blocks)
    assert len(list(blocks)) >= 15


def test_a_reply_that_is_cut_anywhere_is_refused():
    body, reader = pod_list([pod_json("a"), pod_json("b")]).rstrip(), PodListReader()
    reader.read(body)
    for broken in [*(body[:end] for end in range(len(body))), body + body]:
        with pytest.raises(SourceError):
            reader.read(broken)
