"""A real mosquitto on loopback, with passwords and TLS on request."""

import getpass
import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client, topic_matches_sub

from tests.rigs.waiting import wait_until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def make_certificates(folder):
    """Writes ca, server (for 127.0.0.1), client and stranger (signed by itself), each as .crt and .key.

    As in mosquitto's own recipe, the ca states no key usage.
    """
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for name, extra in {
        "ca": [],
        "server": [*signed, "-addext", "subjectAltName=IP:127.0.0.1"],
        "client": signed,
        "stranger": [],
    }.items():
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-days", "2", "-out", f"{name}.crt"]
        subprocess.run([*command, *extra], cwd=folder, check=True, capture_output=True)
    return folder


class Broker:
    """Runs inside `with`; `stop` and `start` restart it on the same port, with nothing remembered."""

    def __init__(self, folder, passwords=None, certificates=None, require_certificate=False, settings=()):
        self.folder = Path(tempfile.mkdtemp(prefix="broker", dir=folder))
        self.port = free_port()
        self.url = f"{'mqtts' if certificates else 'mqtt'}://127.0.0.1:{self.port}"
        self._passwords = passwords or {}
        self._certificates = certificates
        self._log = self.folder / "log"
        self._process = None
        self._clients = []
        self._publisher = None
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if passwords else 'true'}",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            *settings,
            f"log_dest file {self._log}",
            *(f"log_type {kind}" for kind in ("error", "warning", "notice", "information", "subscribe")),
        ]
        if passwords:
            file = self.folder / "passwords"
            file.write_text("".join(f"{user}:{password}\n" for user, password in passwords.items()))
            subprocess.run(["mosquitto_passwd", "-U", file], check=True)
            lines.append(f"password_file {file}")
        if certificates:
            files = {"cafile": "ca.crt", "certfile": "server.crt", "keyfile": "server.key"}
            lines += [f"{setting} {certificates / name}" for setting, name in files.items()]
            lines.append(f"require_certificate {str(require_certificate).lower()}")
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def pid(self):
        return self._process.pid

    def log(self):
        """What the broker has logged since it last started."""
        return self._log.read_text(errors="replace")

    def start(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        assert program, "mosquitto is not installed; `make test` installs it"
        self._log.write_text("")
        self._process = subprocess.Popen([program, "-c", self.folder / "mosquitto.conf"])
        wait_until(lambda: " running" in self.log() or self._process.poll() is not None)
        assert self._process.poll() is None, self.log()

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
        for client in self._clients:
            client.disconnect()
            client.loop_stop()
        self._process, self._clients, self._publisher = None, [], None

    def freeze(self):
        """Leaves the connections open, and answers no more."""
        self._process.send_signal(signal.SIGSTOP)

    def wait_for_subscriber(self, topic_filter="harbpd/+/imu", count=1):
        wait_until(lambda: self.log().count(f" {topic_filter}\n") >= count)

    def publish(self, topic, payload, retain=False):
        """Sends bytes, text, or anything else as JSON. Returns once the broker has it."""
        self.publish_all([(topic, payload)], retain)

    def publish_all(self, messages, retain=False):
        self._publisher = self._publisher or self._connect()
        for topic, payload in messages:
            body = payload if isinstance(payload, bytes | str) else json.dumps(payload)
            sent = self._publisher.publish(topic, body, qos=1, retain=retain)
        sent.wait_for_publish(60)

    def listen(self, topic_filter="#"):
        """Collects what is published from now on, and what is retained."""
        listener, client, granted = Listener(), self._connect(), []
        client.on_message = lambda _client, _data, message: listener.messages.append(message)
        client.on_subscribe = lambda *_: granted.append(True)
        client.subscribe(topic_filter, qos=1)
        wait_until(lambda: granted)
        return listener

    def _connect(self):
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        if self._passwords:
            client.username_pw_set(*next(iter(self._passwords.items())))
        if self._certificates:
            context = ssl.create_default_context(cafile=self._certificates / "ca.crt")
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            context.load_cert_chain(self._certificates / "client.crt", self._certificates / "client.key")
            client.tls_set_context(context)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        wait_until(client.is_connected)
        self._clients.append(client)
        return client


class Listener:
    def __init__(self):
        self.messages = []

    def on(self, topic_filter):
        """paho's messages so far under a filter."""
        return [message for message in list(self.messages) if topic_matches_sub(topic_filter, message.topic)]

    def wait(self, count, topic_filter="#"):
        """All JSON payloads under a filter, once there are `count` of them."""
        wait_until(lambda: len(self.messages) >= count and len(self.on(topic_filter)) >= count)
        return [json.loads(message.payload) for message in self.on(topic_filter)]
