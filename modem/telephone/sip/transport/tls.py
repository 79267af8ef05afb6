"""TLS for SIP's connections. A peer's certificate is always verified; no setting turns that off."""

import contextlib
import ssl
import time
from pathlib import Path
from typing import NoReturn

from modem.errors import EcallError
from modem.telephone.sip.config import SipConfig

DATE_CHECK_S = 60.0
_CERTIFICATE_HAS_EXPIRED = 10  # OpenSSL's X509_V_ERR_CERT_HAS_EXPIRED
_CERTIFICATE_IS_NOT_YET_VALID = 9
_HANDSHAKE_FLIGHTS = 3


class TlsSession:
    """One connection's encryption. Bytes go in and come out, and it touches no socket."""

    def __init__(self, context: ssl.SSLContext, server_name: str | None) -> None:
        """With no `server_name`, we are the server."""
        self.established = False
        self._incoming = ssl.MemoryBIO()
        self._outgoing = ssl.MemoryBIO()
        self._waiting = b""
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_name is None, server_name)

    def decrypt(self, data: bytes) -> bytes:
        """Also moves the handshake on. Raises ConnectionError, with the cause in words."""
        self._incoming.write(data)
        plain = b""
        try:
            if not self.established:
                self._tls.do_handshake()
                self.established = True
                self.encrypt(b"")
            while piece := self._tls.read(1 << 14):
                plain += piece
        except (ssl.SSLWantReadError, ssl.SSLZeroReturnError):
            pass
        except ssl.SSLError as error:
            if not plain:  # else the messages come first, and the next call raises
                raise ConnectionAbortedError(f"TLS failed: {_in_words(error)}") from None
        return plain

    def encrypt(self, plain: bytes) -> None:
        """Nothing leaves until the peer has been verified."""
        self._waiting += plain
        if self.established and self._waiting:
            with contextlib.suppress(ssl.SSLError):  # the connection is closing, which its reader will tell
                self._tls.write(self._waiting)
            self._waiting = b""

    def take_output(self) -> bytes:
        return self._outgoing.read()


class Tls:
    """Our certificate, and whom we trust. Raises EcallError if a file cannot be used."""

    def __init__(self, config: SipConfig) -> None:
        self._config = config
        self._client = self._context(ssl.PROTOCOL_TLS_CLIENT)
        self._server = self._context(ssl.PROTOCOL_TLS_SERVER)
        if config.require_client_certificate:
            self._server.verify_mode = ssl.CERT_REQUIRED
        if not config.trusted_certificates:
            self._client.load_default_certs()
        self._mirror = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._mirror.check_hostname = False
        self._mirror.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        if config.certificate:
            _load_trusted(self._mirror, "sip.certificate", config.certificate)
        self._problem: str | None = None
        self._checked_at = 0.0

    @property
    def problem(self) -> str | None:
        """A certificate that is out of date stops no PSAP, since UDP and TCP still work. It is an alarm."""
        if self._config.certificate and abs(time.time() - self._checked_at) > DATE_CHECK_S:
            self._checked_at = time.time()
            self._problem = self._check_dates()
        return self._problem

    def accept(self) -> TlsSession:
        return TlsSession(self._server, None)

    def connect(self, server_name: str) -> TlsSession:
        session = TlsSession(self._client, server_name)
        session.decrypt(b"")
        return session

    def _context(self, protocol: int) -> ssl.SSLContext:
        config = self._config
        context = ssl.SSLContext(protocol)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # so that a peer's own certificate can be trusted
        if config.trusted_certificates:
            _load_trusted(context, "sip.trusted_certificates", config.trusted_certificates)
        if config.certificate:
            load_own_certificate(context, config.certificate, config.key, "sip")
        return context

    def _check_dates(self) -> str | None:
        """Shakes hands with ourselves, since `ssl` has no other way to read a certificate."""
        to_server = ssl.MemoryBIO()
        to_client = ssl.MemoryBIO()
        client = self._mirror.wrap_bio(to_client, to_server)
        server = self._server.wrap_bio(to_server, to_client, server_side=True)
        for end in _HANDSHAKE_FLIGHTS * [client, server]:
            try:
                end.do_handshake()
            except ssl.SSLCertVerificationError as error:
                if error.verify_code in (_CERTIFICATE_HAS_EXPIRED, _CERTIFICATE_IS_NOT_YET_VALID):
                    return f"peers will refuse our TLS ({error.verify_message}); renew sip.certificate and restart"
                return None
            except ssl.SSLError:
                continue
        return None


def _in_words(error: ssl.SSLError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not accepted ({error.verify_message.rstrip('.')}); see sip.trusted_certificates"
    reason = error.reason or "an unknown error"
    if reason in ("WRONG_VERSION_NUMBER", "HTTP_REQUEST"):
        return "the peer does not speak TLS"
    if "ALERT" in reason and ("CERTIFICATE" in reason or "UNKNOWN_CA" in reason):
        return f"the peer does not accept our sip.certificate ({reason.lower().replace('_', ' ')})"
    return reason.lower().replace("_", " ")


def _load_trusted(context: ssl.SSLContext, key: str, path: Path) -> None:
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        raise EcallError(f"{key}: {path} holds no PEM certificate") from None
    except OSError as error:
        raise EcallError(f"{key}: {path} cannot be read ({error.strerror})") from None


def load_own_certificate(context: ssl.SSLContext, certificate: Path, key: Path | None, table: str) -> None:
    """`table` is the configuration's, for the messages."""
    key_file = key or certificate

    def refuse_to_ask() -> NoReturn:
        raise EcallError(f"{table}.key: {key_file} has a pass phrase; remove that with: openssl pkey -in KEY -out NEW")

    # First by itself, to tell its faults from the key's.
    _load_trusted(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), f"{table}.certificate", certificate)
    try:
        context.load_cert_chain(certificate, key, refuse_to_ask)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise EcallError(f"{table}.key: {key_file} is not the key of the certificate in {certificate}") from None
        if error.reason:
            raise EcallError(f"{table}.certificate: {certificate} cannot be used ({_in_words(error)})") from None
        raise EcallError(f"{table}.key: {key_file} holds no PEM private key") from None
    except OSError as error:
        raise EcallError(f"{table}.key: {key_file} cannot be read ({error.strerror})") from None
