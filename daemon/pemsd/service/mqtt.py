"""Publishes on pemsd/<name>/. Handing over a message never waits for the broker."""

import asyncio
import json
import logging
import ssl
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import aiomqtt

from pemsd.columns import Json
from pemsd.errors import SettingsError
from pemsd.settings.model import Mqtt

_RETRY_S, _TIMEOUT_S, _KEEPALIVE_S = 1.0, 5.0, 10
_MOST_EVENTS = 1000
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = None
    password: str | None = None
    tls: ssl.SSLContext | None = None

    def client(self, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
        return aiomqtt.Client(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            tls_context=self.tls,
            will=will,
            timeout=_TIMEOUT_S,
            keepalive=_KEEPALIVE_S,
        )


def external_broker(mqtt: Mqtt, folder: Path) -> BrokerAddress:
    tls = None
    if mqtt.secure:
        try:
            tls = ssl.create_default_context(cafile=folder / mqtt.ca_file if mqtt.ca_file else None)
            if mqtt.cert_file:
                tls.load_cert_chain(folder / mqtt.cert_file, folder / mqtt.key_file if mqtt.key_file else None)
        except OSError as error:
            files = ", ".join(name for name in (mqtt.ca_file, mqtt.cert_file, mqtt.key_file) if name)
            raise SettingsError(f"mqtt: the TLS files ({files}) cannot be loaded: {error.strerror}") from None
    return BrokerAddress(mqtt.host, mqtt.port or (8883 if tls else 1883), mqtt.username, mqtt.password, tls)


class Publisher:
    def __init__(self, name: str) -> None:
        self._prefix = f"pemsd/{name}"
        self._retained: dict[str, Json] = {}
        self._unsent: set[str] = set()
        self._events: deque[Json] = deque(maxlen=_MOST_EVENTS)
        self._wake = asyncio.Event()
        self._leaving = False
        self.broker: BrokerAddress | None = None
        self.connected = False

    def publish(self, topic: str, payload: Json) -> None:
        """Events queue up. Of `status` and `result` only the newest matters."""
        if topic == "event":
            self._events.append(payload)
        else:
            self._retained[topic] = payload
            self._unsent.add(topic)
        self._wake.set()

    def leave(self) -> None:
        """run() sends what is left, says that we are offline, and returns."""
        self._leaving = True
        self._wake.set()

    async def run(self) -> None:
        complaint = ""
        while not self._leaving:
            try:
                if self.broker:
                    await self._connection(self.broker)
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                if self.connected or str(error) != complaint:
                    log.warning("MQTT: %s. Trying again; recording goes on.", complaint := str(error))
            self.connected = False
            if not self._leaving:
                await asyncio.sleep(_RETRY_S if self.broker else 0.05)

    async def _connection(self, broker: BrokerAddress) -> None:
        """A new client each time: one that has failed may keep state."""
        online = f"{self._prefix}/online"
        async with broker.client(aiomqtt.Will(online, "false", qos=1, retain=True)) as client:
            await client.publish(online, "true", qos=1, retain=True)
            log.info("MQTT: publishing %s/# on %s:%d", self._prefix, broker.host, broker.port)
            self.connected, self._unsent = True, set(self._retained)
            while self._events or self._unsent or not self._leaving:
                self._wake.clear()
                for topic in sorted(self._unsent):
                    self._unsent.discard(topic)
                    await client.publish(f"{self._prefix}/{topic}", json.dumps(self._retained[topic]), 1, retain=True)
                if self._events:
                    event = self._events[0]
                    await client.publish(f"{self._prefix}/event", json.dumps(event), qos=1)
                    with suppress(ValueError):
                        self._events.remove(event)
                elif not self._unsent and not self._leaving:
                    await self._wake.wait()
            await client.publish(online, "false", qos=1, retain=True)
