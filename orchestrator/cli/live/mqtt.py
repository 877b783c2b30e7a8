"""The `mqtt` command."""

import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from ..common import options
from ..common.terminal import plain, say


def bridge(
    broker: Annotated[
        str, typer.Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")
    ] = "mqtt://127.0.0.1:1883",
    bus: options.Bus = options.DEFAULT_BUS,
    keys: options.KeyFolder = None,
    username: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The broker's login. Put the password in TIERSENSE_MQTT_PASSWORD."),
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="PEM", help="Trust this certificate, in place of the system's.")
    ] = None,
    prefix: Annotated[
        str, typer.Option(metavar="TOPIC", help="What comes before /samples, /estimates and /alarms.")
    ] = "tiersense",
    maps: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="TOPIC=CHANNEL",
            help="Read a device's own topic; TOPIC:json.path=CHANNEL picks a field. Repeat for each channel.",
        ),
    ] = None,
    retained: Annotated[
        bool, typer.Option("--retained", help="Take retained messages too, however old they are.")
    ] = False,
) -> None:
    """Carry readings from an MQTT broker to a running network, and its estimates and alarms back."""
    from ...mqtt import Bridge, Broker, Topics
    from ...mqtt.broker import PASSWORD_VARIABLE

    place = Broker.parse(broker, username, os.environ.get(PASSWORD_VARIABLE), ca_file)
    topics = Topics(prefix, maps or ())
    with Bridge(place, topics, bus=bus, keys=keys, retained=retained, report=say) as link:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: link.stop())
        print(plain(f"ready: {place} <-> {bus}, under {topics.prefix}/"), flush=True)
        link.run()
    print(link.summary(), flush=True)
