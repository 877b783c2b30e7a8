import subprocess
import sys
from contextlib import suppress

import numpy as np
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from fixtures import plants
from tiersense.nodes.bus import link
from tiersense.nodes.core.messages import Boundary, Hello, Welcome
from tiersense.nodes.core.spec import HUB
from tiersense.nodes.hub.router_socket import RouterSocket, link_socket
from tiersense.orchestrator.planning import design, lay_out


def test_the_networks_processes_load_no_cli_plotting_or_graph_library():
    code = "import sys, tiersense.nodes.worker, tiersense.nodes.hub.process; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "zmq" in loaded
    assert not {"networkx", "scipy", "matplotlib", "typer", "rich", "textual", "yaml"} & set(loaded)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(0, 60), st.binary(max_size=6))
def test_a_damaged_message_raises_nothing_but_the_links_own_error(at, noise):
    payload = link.encode(Boundary(1, 0, 5, np.arange(3.0), np.ones(3), [], []))
    assert link.decode(payload).mean.tolist() == [0, 1, 2]
    with suppress(link.LinkError):
        link.decode(payload[:at] + noise + payload[at + 2 :])


def test_strangers_on_the_observers_port_are_counted_or_refused():
    network = lay_out(design(plants.example("two-state"))).network
    with zmq.Context() as context:
        router_socket = RouterSocket(link_socket(context), network, "epoch")
        with router_socket.socket, context.socket(zmq.DEALER) as stranger:
            stranger.connect(f"tcp://127.0.0.1:{router_socket.socket.bind_to_random_port('tcp://127.0.0.1')}")
            stranger.send_multipart([b"samples/x/", b"\x80"])
            stranger.send(link.pack((link.VERSION + 1, [])))
            stranger.send(link.seal([link.parcel((HUB,), Hello("other", "", 0, 1, 0, False, []))]))
            while not stranger.poll(10):
                if router_socket.socket.poll(10):
                    assert not list(router_socket.receive(0.0))
            answer = link.decode(link.unseal(stranger.recv())[0][1])
    assert answer == Welcome("epoch", "the bus runs a different plan")
    assert router_socket.foreign_messages == 2
    assert not any(peer.present for peer in router_socket.router.peers)
