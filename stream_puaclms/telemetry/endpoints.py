"""Telemetry and control sockets, with ZeroMQ's CURVE where keys are given."""

import ipaddress
import os
from pathlib import Path
from typing import Self

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from .._errors import InputError
from ..io.spec import Spec, parse
from ..io.transports import sockets
from .schema import MAX_MESSAGE_BYTES


def is_local(address: str) -> bool:
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return (
            address.startswith("ipc://")
            or host == "localhost"
            or ipaddress.ip_address(host).is_loopback
        )
    except ValueError:
        return False


def create_keys(name: str) -> tuple[str, str]:
    """Write NAME.key and NAME.key_secret."""
    path = Path(name)
    for existing in (Path(f"{name}.key"), Path(f"{name}.key_secret")):
        if existing.exists():
            raise InputError(f"{existing}: it exists; choose another name")
    umask = os.umask(0o077)
    try:
        public, secret = zmq.auth.create_certificates(path.parent, path.name)
    finally:
        os.umask(umask)
    return str(public), str(secret)


def _keys(spec: Spec, option: str) -> tuple[bytes, bytes]:
    try:
        public, secret = zmq.auth.load_certificate(spec.options[option])
    except (OSError, ValueError, IndexError) as error:
        raise spec.error(
            f"{spec.options[option]} is missing or not a key file; "
            "make one with puaclms control --new-key NAME"
        ) from error
    if len(public) != 40 or (option == "secret" and len(secret or b"") != 40):
        raise spec.error(
            f"{spec.options[option]} holds no {'secret' if option == 'secret' else 'public'} key"
        )
    return public, secret or b""


class Endpoint:
    """A server binds, with `secret` and `clients`.

    A client connects, with `server` and `secret`.
    """

    def __init__(
        self, text: str, kind: int, *, serve: bool, private: bool = False, **options: int | bytes
    ) -> None:
        spec = parse(text)
        spec.allow(("secret", "clients") if serve else ("server", "secret"))
        if (
            private
            and not is_local(spec.name)
            and "://" in spec.name
            and not {"secret", "clients"} <= spec.options.keys()
        ):
            raise spec.error(
                "control beyond loopback needs CURVE; add ,secret=FILE.key_secret,clients=FOLDER"
            )
        options |= _server_keys(spec) if serve else _client_keys(spec)
        self.address, self.socket = (
            spec.name,
            sockets.create(kind, maxmsgsize=MAX_MESSAGE_BYTES, **options),
        )
        self._authenticator = None
        if "clients" in spec.options:
            self._authenticator = ThreadAuthenticator(self.socket.context)
            self._authenticator.start()
            self._authenticator.configure_curve("*", spec.options["clients"])
        try:
            sockets.attach(self.socket, spec.name, bind=serve)
        except InputError:
            self._stop_authenticator()
            raise

    def _stop_authenticator(self) -> None:
        if self._authenticator:
            self._authenticator.stop()

    def close(self, linger_ms: int = 0) -> None:
        if not self.socket.closed:
            self._stop_authenticator()
            sockets.close(self.socket, linger_ms).result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _server_keys(spec: Spec) -> dict[str, int | bytes]:
    if not spec.options:
        return {}
    if "secret" not in spec.options:
        raise spec.error(",clients needs the server's own key; add ,secret=FILE.key_secret")
    if "clients" in spec.options:
        allowed = (
            list(Path(spec.options["clients"]).glob("*.key")) if spec.options["clients"] else []
        )
        if not allowed:
            raise spec.error(
                f"{spec.options['clients']} is not a folder with the .key files of the allowed "
                "clients"
            )
        for path in allowed:
            _keys(Spec(spec.name, spec.kind, spec.address, {"client": str(path)}), "client")
    public, secret = _keys(spec, "secret")
    return {"curve_publickey": public, "curve_secretkey": secret, "curve_server": True}


def _client_keys(spec: Spec) -> dict[str, int | bytes]:
    if not spec.options:
        return {}
    if "server" not in spec.options:
        raise spec.error(",secret needs the server's public key; add ,server=FILE.key")
    public, secret = _keys(spec, "secret") if "secret" in spec.options else zmq.curve_keypair()
    return {
        "curve_serverkey": _keys(spec, "server")[0],
        "curve_publickey": public,
        "curve_secretkey": secret,
    }
