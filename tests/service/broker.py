"""A real Mosquitto on loopback, and a real subscriber."""

import json
import shutil
import socket
import subprocess
import threading
import time
from collections import namedtuple
from contextlib import suppress

import paho.mqtt.client as paho
import pytest

from tests.daemon import PATIENCE_S, free_port, wait_for

Message = namedtuple("Message", "topic payload retained qos time_s")


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if not path:
        pytest.skip(f"{name} is not installed")
    return path


class Mosquitto:
    def __init__(self, folder, configuration="listener {port} 127.0.0.1\nallow_anonymous true\n"):
        self._program, self.port, self._process = program("mosquitto"), free_port(), None
        self._file = folder / "mosquitto.conf"
        # Started by root it would change to a user who cannot read the test's folder.
        self._file.write_text("user root\n" + configuration.format(port=self.port, folder=folder))

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._file], stderr=subprocess.DEVNULL)
        wait_for(self._listens, "Mosquitto")
        return self

    def _listens(self):
        assert self._process.poll() is None, "Mosquitto has ended"
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def signal(self, number):
        self._process.send_signal(number)

    def stop(self):
        self._process.terminate()
        self._process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()


class Subscriber:
    """With a `session` name, the broker keeps its messages while it is away."""

    def __init__(self, port, username=None, password=None, ca_file=None, session=""):
        self.messages, self.refused, self._answered = [], False, threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, session, clean_session=not session)
        self.client.username_pw_set(username, password)
        if ca_file:
            self.client.tls_set(str(ca_file))
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect, self.client.on_message = self._connected, self._received
        self.client.on_subscribe = self.client.on_disconnect = lambda *_: self._answered.set()
        self._port = port

    def __enter__(self):
        self.client.connect("127.0.0.1", self._port)
        self.client.loop_start()
        assert self._answered.wait(PATIENCE_S)
        self.refused = not self.client.is_connected()
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def _connected(self, client, *_):
        client.subscribe("pemsd/#", 1)

    def _received(self, _client, _userdata, message):
        payload = json.loads(message.payload)
        self.messages.append(Message(message.topic, payload, message.retain, message.qos, time.monotonic()))

    def on(self, topic):
        return [message for message in self.messages if message.topic.endswith(f"/{topic}")]

    def payloads(self, topic):
        return [message.payload for message in self.on(topic)]

    def wait(self, topic, condition=lambda _: True):
        return wait_for(lambda: next((item for item in self.on(topic) if condition(item.payload)), None), topic)
