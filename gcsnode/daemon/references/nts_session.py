"""Authenticates the NTP packets for one server (RFC 8915, section 5). It never sends plain NTP."""

import math
import secrets
from collections import deque

import attrs
import trio
from cryptography.exceptions import InternalError, InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import Reference
from gcsnode.core.units import SECOND
from gcsnode.daemon.formats import ntp, nts
from gcsnode.daemon.net.udp import Address
from gcsnode.daemon.references.ntp_pool import Resolver
from gcsnode.daemon.references.nts_key_exchange import KeyExchangeError, Keys, exchange_keys

_IDENTIFIER_BYTES, _NONCE_BYTES = 32, 16
_NAK = 0, b"NTSN"  # the stratum and reference ID of a server that cannot read our cookie
_KEY_LIFE_SECONDS = 7 * 86_400.0  # then the certificate is checked again
# Between key exchanges, until one has led to a true reply. The shorter is for fast polls.
_SHORTEST_PAUSE_SECONDS, _FIRST_PAUSE_SECONDS = 1.0, 10.0
_PAUSE_GROWTH, _MOST_GROWTHS = 1.5, 9


@attrs.define(eq=False)
class _Association:
    """What one key exchange gave."""

    keys: Keys
    target: Address
    cookies: deque[bytes] = attrs.field(repr=False)
    expires_at: float
    disowned: bool = False  # so says a kiss, which anyone on the path can forge


@attrs.define(eq=False)
class NtsSession:
    _reference: Reference
    _name: str
    _address: Address
    _resolve: Resolver
    _association: _Association | None = None
    _identifier: bytes = b""  # of the request that awaits its reply
    _exchanges: int = 0  # since the last true reply
    _next_exchange_at: float = -math.inf
    _failure: str = ""

    async def prepare(self) -> Address | str:
        now = trio.current_time()
        usable = self._usable(now)
        # Disowned cookies serve until there are new ones, so that a forged kiss stops nothing.
        if (usable is None or usable.disowned) and now >= self._next_exchange_at:
            await self._exchange_keys(now)
            usable = self._usable(now)
        return self._failure if usable is None else usable.target

    def seal(self, header: bytes) -> bytes:
        association = self._association
        assert association is not None, "prepare comes first"
        self._identifier = secrets.token_bytes(_IDENTIFIER_BYTES)
        missing = nts.MOST_COOKIES - len(association.cookies)
        cookie, nonce = association.cookies.popleft(), secrets.token_bytes(_NONCE_BYTES)
        covered = header + nts.build_request_fields(self._identifier, cookie, missing)
        tag = sign(association.keys.sending, [covered, nonce])
        return covered + nts.build_authenticator(nonce, tag)

    def open(self, data: bytes) -> bytes | ntp.Refusal:
        association, sealed = self._association, nts.parse_sealed(data)
        if association is None or sealed is None:
            return ntp.Refusal.NOT_AUTHENTIC
        if not self._identifier or sealed.identifier != self._identifier:
            return ntp.Refusal.UNSOLICITED
        if not sealed.covered:
            header = ntp.parse(data)
            if isinstance(header, ntp.Packet) and (header.stratum, header.reference_id) == _NAK:
                association.disowned = True
                return ntp.Refusal.UNKNOWN_COOKIE
            return ntp.Refusal.NOT_AUTHENTIC
        if (plaintext := decrypt(association.keys.receiving, sealed)) is None:
            return ntp.Refusal.NOT_AUTHENTIC
        association.cookies.extend(nts.parse_cookies(plaintext))
        association.disowned, self._identifier, self._exchanges = False, b"", 0
        return data[: ntp.HEADER_BYTES]

    def _usable(self, now: float) -> _Association | None:
        association = self._association
        is_usable = association and association.cookies and now < association.expires_at
        return association if is_usable else None

    async def _exchange_keys(self, now: float) -> None:
        reference, (host, port) = self._reference, self._address
        first = min(max(reference.poll_ns / SECOND, _SHORTEST_PAUSE_SECONDS), _FIRST_PAUSE_SECONDS)
        self._next_exchange_at = now + first * _PAUSE_GROWTH ** min(self._exchanges, _MOST_GROWTHS)
        self._exchanges += 1
        try:
            address = host, reference.nts_port
            keys, grant = await exchange_keys(self._name, address, reference.ca_file)
            target = await self._locate(grant.host, grant.port or port)
        except KeyExchangeError as error:
            self._failure = f"the NTS key exchange failed: {error}"
            return
        cookies = deque(grant.cookies, maxlen=nts.MOST_COOKIES)
        self._association = _Association(keys, target, cookies, now + _KEY_LIFE_SECONDS)
        self._failure = (
            f"the NTS key exchange works, but no true reply comes from UDP port {target[1]}"
        )

    async def _locate(self, host: str | None, port: int) -> Address:
        """The server may send us to another for the time. Each exchange tries its next address."""
        if host is None or host == self._name:
            return self._address[0], port
        if found := await self._resolve(Endpoint(host, port)):
            return found[(self._exchanges - 1) % len(found)]
        raise KeyExchangeError("the server names an NTP server that does not resolve")


def decrypt(key: bytes, sealed: nts.Sealed) -> bytes | None:
    """None unless it is authentic."""
    parts = [sealed.covered, sealed.nonce]
    # A kiss has an empty message, whose tag some releases of OpenSSL do not check.
    if len(sealed.ciphertext) == nts.TAG_BYTES:
        return b"" if secrets.compare_digest(sealed.ciphertext, sign(key, parts)) else None
    try:
        return AESSIV(key).decrypt(sealed.ciphertext, parts)
    except InvalidTag:
        return None


def sign(key: bytes, parts: list[bytes]) -> bytes:
    """AES-SIV of an empty message, which is its tag alone."""
    try:
        return AESSIV(key).encrypt(b"", parts)
    except (ValueError, InternalError):  # before OpenSSL 3.5, as in Debian 12
        return sign_with_cmac(key, parts)


def sign_with_cmac(key: bytes, parts: list[bytes]) -> bytes:
    """The same tag from its definition, S2V in RFC 5297."""

    def cmac(data: bytes) -> int:
        code = CMAC(AES(key[: len(key) // 2]))
        code.update(data)
        return int.from_bytes(code.finalize())

    def doubled(block: int) -> int:
        return (block << 1) % 2**128 ^ 0x87 * (block >> 127)

    block = cmac(bytes(16))
    for part in parts:
        block = doubled(block) ^ cmac(part)
    return cmac((doubled(block) ^ 1 << 127).to_bytes(16)).to_bytes(16)
