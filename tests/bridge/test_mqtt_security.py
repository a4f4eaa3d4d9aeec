import ssl
import subprocess

import pytest

from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.network_options import NetworkOptions
from harbpd_bridge.source import SourceOptions
from harbpd_bridge.sources import mqtt
from tests.rigs.broker import Broker, make_certificates
from tests.rigs.phone import swaying
from tests.rigs.running_source import RunningSource

PASSWORDS = {"ann": "s3cret wörd"}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("keys"))


def create(spec, **network):
    return mqtt.create(spec, SourceOptions(network=NetworkOptions(**network)))


def receives(broker, source):
    """Whether a message of several TLS records comes through."""
    with RunningSource(source) as run:
        run.wait(lambda: run.links)
        broker.wait_for_subscriber()
        broker.publish("harbpd/a/imu", {"samples": swaying(1000).tolist()})
        return (run.samples("a", 1000) == swaying(1000)).all()


def refusal(source):
    with RunningSource(source) as run:
        error = run.wait_for_error()
    assert error.reason == Reason.PERMISSION_DENIED
    return str(error)


@pytest.mark.parametrize("encoding", [None, "utf-8", "utf-8-sig", "utf-16"])
def test_a_password_from_the_environment_or_a_file(tmp_path, monkeypatch, caplog, encoding):
    caplog.set_level("DEBUG")
    monkeypatch.setenv("HARBPD_MQTT_PASSWORD", "overruled" if encoding else PASSWORDS["ann"])
    file = tmp_path / "password" if encoding else None
    if file:
        file.write_text(PASSWORDS["ann"] + " \r\n", encoding)
    with Broker(tmp_path, passwords=PASSWORDS) as broker:
        source = create(broker.url.replace("//", "//ann@"), password_file=file)
        assert receives(broker, source)
    assert "s3cret" not in caplog.text + repr(source)


def test_wrong_credentials_are_an_error_and_not_retried(tmp_path, monkeypatch):
    monkeypatch.setenv("HARBPD_MQTT_PASSWORD", "guesswork")
    with Broker(tmp_path, passwords=PASSWORDS) as broker:
        message = refusal(create(broker.url.replace("//", "//ann@")))
        assert broker.log().count("New connection") == 1
    assert "HARBPD_MQTT_PASSWORD" in message
    assert "guesswork" not in message


@pytest.mark.parametrize("password", ["s3cret", "s3cret/x", "s3cret#x", "x@s3cret", "1/s3cret"])
def test_a_password_in_the_address_is_refused_and_not_repeated(password):
    with pytest.raises(HarbpdError, match="--password-file") as caught:
        create(f"mqtt://ann:{password}@127.0.0.1")
    assert "s3cret" not in str(caught.value)


def test_tls_verifies_the_broker_and_its_name(tmp_path, keys):
    with Broker(tmp_path, certificates=keys) as broker:
        assert "--ca-file" in refusal(create(broker.url))
        assert "--ca-file" in refusal(create(broker.url, ca_file=keys / "stranger.crt"))
        assert "mismatch" in refusal(create(broker.url.replace("127.0.0.1", "localhost"), ca_file=keys / "ca.crt"))
        assert receives(broker, create(broker.url, ca_file=keys / "ca.crt"))


def test_mosquittos_own_certificates_pass_under_the_strict_default_of_python_313(tmp_path, keys, monkeypatch):
    lax = ssl.create_default_context

    def strict(*arguments, **options):
        context = lax(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    with monkeypatch.context() as patch, Broker(tmp_path, certificates=keys) as broker:
        patch.setattr(ssl, "create_default_context", strict)
        with RunningSource(create(broker.url, ca_file=keys / "ca.crt")):
            broker.wait_for_subscriber()
        assert "harbpd/+/imu" in broker.log()


def test_client_certificates(tmp_path, keys):
    def as_client(name):
        files = {"cert_file": keys / f"{name}.crt", "key_file": keys / f"{name}.key"} if name else {}
        return create(broker.url, ca_file=keys / "ca.crt", **files)

    with Broker(tmp_path, certificates=keys, require_certificate=True) as broker:
        assert "--cert-file" in refusal(as_client(None))
        assert "--cert-file" in refusal(as_client("stranger"))
        assert receives(broker, as_client("client"))


@pytest.mark.parametrize("tls", [True, False])
def test_the_wrong_scheme_for_a_port_names_the_right_one(tmp_path, keys, tls):
    with Broker(tmp_path, certificates=keys if tls else None) as broker:
        wrong, right = ("mqtt://", "mqtts://") if tls else ("mqtts://", "plain mqtt://")
        with RunningSource(create(f"{wrong}127.0.0.1:{broker.port}")) as run:
            run.wait(lambda: run.links)
    assert right in run.links[0][2]


def test_files_that_will_not_do_are_named_before_any_connection(tmp_path, keys):
    locked = tmp_path / "locked.key"
    subprocess.run(
        ["openssl", "pkey", "-in", keys / "client.key", "-aes256", "-passout", "pass:abcd", "-out", locked], check=True
    )
    for message, network in {
        "No such file.*--ca-file": {"ca_file": tmp_path / "absent"},
        "--ca-file a PEM": {"ca_file": keys / "ca.key"},
        "belong together": {"cert_file": keys / "client.crt", "key_file": keys / "stranger.key"},
        "is encrypted": {"cert_file": keys / "client.crt", "key_file": locked},
        "Add --cert-file": {"key_file": keys / "client.key"},
        "No such file.*--password-file": {"password_file": tmp_path / "absent"},
        "one line": {"password_file": keys / "ca.key"},
    }.items():
        with pytest.raises(HarbpdError, match=message):
            create("mqtts://ann@127.0.0.1", **network)
