"""Gets keys and cookies from an NTS server over TLS 1.3 (RFC 8915, section 4)."""

import contextlib
import datetime
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import TypeVar

import attrs
import trio
from cryptography import x509
from OpenSSL import SSL, crypto
from service_identity.cryptography import verify_certificate_hostname, verify_certificate_ip_address

from gcsnode.config.certificates import read_certificates
from gcsnode.config.errors import ConfigurationError
from gcsnode.daemon.formats import nts
from gcsnode.daemon.net.directory import is_literal
from gcsnode.daemon.net.udp import Address

Result = TypeVar("Result")

_CONNECT_SECONDS, _EXCHANGE_SECONDS = 5.0, 20.0  # it takes three round trips
_CHUNK_BYTES = 16384
_MOST_RECEIVED_BYTES = 256 * 1024  # certificates and all


class KeyExchangeError(Exception):
    """Gives the cause and, where there is one, the fix. It holds no text from the server."""


@attrs.frozen
class Keys:
    sending: bytes = attrs.field(repr=False)
    receiving: bytes = attrs.field(repr=False)


async def exchange_keys(
    name: str, address: Address, ca_file: Path | None
) -> tuple[Keys, nts.Grant]:
    """`name` is what the certificate must be for. Raises KeyExchangeError."""
    name = name.removesuffix(".")
    try:
        with trio.fail_after(_EXCHANGE_SECONDS):
            context = await _in_thread(lambda: _checking_context(ca_file))
            try:
                async with _connect(name, address, context) as tls:
                    return await _converse(tls, name)
            except SSL.Error as error:
                if "certificate verify failed" not in str(error):
                    raise
            # Only a callback would say why, and cffi can make none under MemoryDenyWriteExecute.
            # So we call again, look at the certificates unchecked, and hang up.
            async with _connect(name, address, _create_context()) as tls:
                chain = tls.connection.get_peer_cert_chain() or []
            raise KeyExchangeError(_explain(chain, ca_file))
    except trio.TooSlowError:
        raise KeyExchangeError(f"TCP port {address[1]} does not answer") from None
    except OSError:
        raise KeyExchangeError(f"cannot connect to TCP port {address[1]}") from None
    except ConfigurationError as error:
        raise KeyExchangeError(str(error)) from None
    except (SSL.Error, crypto.Error, trio.BrokenResourceError):
        raise KeyExchangeError(
            f"the server on TCP port {address[1]} broke off, or does not speak NTS over TLS 1.3"
        ) from None


@contextlib.asynccontextmanager
async def _connect(name: str, address: Address, context: SSL.Context) -> AsyncIterator["_Tls"]:
    with trio.fail_after(_CONNECT_SECONDS):
        stream = await trio.open_tcp_stream(*address)
    async with stream:
        tls = _Tls(connection := SSL.Connection(context, None), stream)
        connection.set_connect_state()
        if not is_literal(name):
            connection.set_tlsext_host_name(name.encode())
        await tls.do(connection.do_handshake)
        yield tls


async def _in_thread(work: Callable[[], Result]) -> Result:
    """Loading and checking certificates takes milliseconds, which the clock cannot spare."""
    return await trio.to_thread.run_sync(work, abandon_on_cancel=True)


def _create_context() -> SSL.Context:
    context = SSL.Context(SSL.TLS_CLIENT_METHOD)
    context.set_min_proto_version(SSL.TLS1_3_VERSION)
    context.set_alpn_protos([nts.APPLICATION_PROTOCOL])
    return context


def _checking_context(ca_file: Path | None) -> SSL.Context:
    """Made anew for each exchange, so that a renewed file needs no restart."""
    context = _create_context()
    context.set_verify(SSL.VERIFY_PEER)
    if ca_file is None:
        context.set_default_verify_paths()
    elif (store := context.get_cert_store()) is not None:
        store.set_flags(crypto.X509StoreFlags.PARTIAL_CHAIN)  # the file need not hold a root
        for encoded in read_certificates(ca_file):
            store.add_cert(crypto.X509.from_cryptography(x509.load_der_x509_certificate(encoded)))
    return context


@attrs.define(eq=False)
class _Tls:
    """Carries a connection's bytes over a stream. Python's own `ssl` cannot export keys."""

    connection: SSL.Connection
    _stream: trio.abc.Stream
    _received_bytes: int = 0

    async def do(self, step: Callable[[], Result]) -> Result:
        while True:
            try:
                result = await _in_thread(step)
            except SSL.WantReadError:
                await self._flush()
                await self._fill()
            else:
                await self._flush()
                return result

    async def _flush(self) -> None:
        with contextlib.suppress(SSL.WantReadError):
            while True:
                await self._stream.send_all(self.connection.bio_read(_CHUNK_BYTES))

    async def _fill(self) -> None:
        data = await self._stream.receive_some(_CHUNK_BYTES)
        self._received_bytes += len(data)
        if not data or self._received_bytes > _MOST_RECEIVED_BYTES:
            raise trio.BrokenResourceError
        self.connection.bio_write(bytes(data))


async def _converse(tls: _Tls, name: str) -> tuple[Keys, nts.Grant]:
    connection = tls.connection
    _check_name(connection.get_peer_certificate(), name)
    if connection.get_alpn_proto_negotiated() != nts.APPLICATION_PROTOCOL:
        raise KeyExchangeError("the server speaks TLS, but not NTS; check nts_port")
    await tls.do(lambda: connection.sendall(nts.build_key_request()))
    grant = await _read_grant(tls)
    keys = Keys(
        connection.export_keying_material(nts.KEY_LABEL, nts.KEY_BYTES, nts.SENDING_KEY_CONTEXT),
        connection.export_keying_material(nts.KEY_LABEL, nts.KEY_BYTES, nts.RECEIVING_KEY_CONTEXT),
    )
    with contextlib.suppress(SSL.Error, trio.BrokenResourceError):  # the server may have left
        await tls.do(connection.shutdown)
    return keys, grant


async def _read_grant(tls: _Tls) -> nts.Grant:
    response = bytearray()

    def read() -> nts.Grant | nts.Refusal:
        response.extend(tls.connection.recv(_CHUNK_BYTES))
        return nts.parse_key_response(bytes(response))

    while (grant := await tls.do(read)) is nts.Refusal.INCOMPLETE:
        pass
    if isinstance(grant, nts.Refusal):
        raise KeyExchangeError(grant.value)
    return grant


def _check_name(certificate: crypto.X509 | None, name: str) -> None:
    # A certificate that cannot be read is for no name, and the libraries have many ways to say so.
    with contextlib.suppress(Exception):
        if certificate is not None:
            if is_literal(name):
                verify_certificate_ip_address(certificate.to_cryptography(), name.partition("%")[0])
            else:
                verify_certificate_hostname(certificate.to_cryptography(), name)
            return
    raise KeyExchangeError(
        f"the server's certificate is not for {name}; set address to a name that it is for"
    )


def _explain(chain: list[crypto.X509], ca_file: Path | None) -> str:
    now = time.strftime("%Y%m%d%H%M%SZ", time.gmtime()).encode()
    fix = f"this host's date is {_day(now)}; if that is wrong, set it roughly right"
    for certificate in chain:
        begins, ends = certificate.get_notBefore(), certificate.get_notAfter()
        if begins and now < begins:
            return f"the server's certificate is valid from {_day(begins)}, and {fix}"
        if ends and ends < now:
            return f"the server's certificate expired on {_day(ends)}, and {fix}"
    if ca_file is None:
        return "the server's certificate is not trusted; install ca-certificates, or set ca_file"
    return "the server's certificate is not trusted; put that of its authority in ca_file"


def _day(stamp: bytes) -> str:
    try:
        return datetime.datetime.strptime(stamp[:8].decode(), "%Y%m%d").date().isoformat()
    except ValueError:
        return "an unreadable date"
