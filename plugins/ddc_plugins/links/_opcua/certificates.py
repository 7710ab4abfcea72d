"""This client's certificate and key, and the fingerprint by which the server's is known."""

import datetime
import hashlib
import os
import re
import socket
import warnings
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID

from framework import Error, Message, Setting

APPLICATION = "ddc-framework"
# The smallest size that all three policies allow, since a PLC is slow at RSA.
_KEY_BITS = 2048
_VALID_FOR = datetime.timedelta(days=5 * 365)
# A PLC's clock often keeps local time, and must not find a new certificate not yet valid.
_BACKDATED = datetime.timedelta(days=1)
_PEM = b"-----BEGIN"


class Identity(NamedTuple):
    """What this client shows to a server. The certificate is in DER."""

    certificate: bytes
    key: rsa.RSAPrivateKey
    application_uri: str


def fingerprint(certificate: bytes, algorithm: str = "sha256") -> str:
    return hashlib.new(algorithm, certificate).hexdigest().upper()


def described(certificate: bytes) -> str:
    """Many servers show only the SHA-1 thumbprint."""
    return (
        f"SHA-256 fingerprint {fingerprint(certificate)} "
        f"(SHA-1 thumbprint {fingerprint(certificate, 'sha1')})"
    )


def pinned_fingerprint(pin: str) -> str:
    """Return the fingerprint that is given, or that of the file that is named."""
    digits = re.sub("[: ]", "", pin).upper()
    if re.fullmatch("[0-9A-F]{40}|[0-9A-F]{64}", digits):
        return digits
    if not (path := Path(pin).expanduser()).exists():
        fault = f" is neither a file nor a fingerprint of 64 or 40 hexadecimal digits: {pin}"
        raise Error(Message(Setting("link", "server_certificate"), fault))
    return fingerprint(_read_certificate(path).public_bytes(Encoding.DER))


def has_fingerprint(certificate: bytes, pinned: str | None) -> bool:
    return pinned in (fingerprint(certificate), fingerprint(certificate, "sha1"))


def first_of_chain(chain: bytes | None) -> bytes:
    """A server may append its issuers. In DER, bytes 2 and 3 give the length of what follows."""
    return chain[: 4 + int.from_bytes(chain[2:4])] if chain else b""


def load_identity(certificate: str, private_key: str | None) -> Identity:
    """Read both files, after making them if there is no certificate. None is ever replaced."""
    path = Path(certificate).expanduser()
    key_path = Path(private_key).expanduser() if private_key else path.with_suffix(".key")
    if not path.exists():
        _make_files(path, key_path)
    own, key = _read_certificate(path), _read_key(key_path)
    if own.public_key() != key.public_key():
        raise Error(f"The private key {key_path} does not belong to the certificate {path}.")
    names = (e.value for e in own.extensions if isinstance(e.value, x509.SubjectAlternativeName))
    uris = [u for each in names for u in each.get_values_for_type(x509.UniformResourceIdentifier)]
    if not uris:
        raise Error(
            f"The certificate {path} has no URI among its alternative names, and OPC UA needs "
            "one. To have a certificate made, name a file that does not exist."
        )
    return Identity(own.public_bytes(Encoding.DER), key, uris[0])


def _read_certificate(path: Path) -> x509.Certificate:
    try:
        data = path.read_bytes()
        if _PEM in data:
            return x509.load_pem_x509_certificate(data)
        return x509.load_der_x509_certificate(first_of_chain(data))
    except OSError as error:
        raise Error(f"The certificate {path} cannot be read: {error.strerror}.") from None
    except ValueError:
        raise Error(f"{path} is no certificate in the format PEM or DER.") from None


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    try:
        data = path.read_bytes()
        is_pem = _PEM in data
        load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
        key = load(data, None)
    except OSError as error:
        fault = f"The private key {path} cannot be read: {error.strerror}. Name it with "
        raise Error(
            Message(fault, Setting("link", "private_key", placeholder="FILE"), ".")
        ) from None
    except TypeError:
        raise Error(f"The private key {path} has a passphrase, which is not supported.") from None
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise Error(f"{path} is no private RSA key in the format PEM or DER.")
    return key


def _make_files(path: Path, key_path: Path) -> None:
    if path == key_path:
        raise Error(f"A new certificate and its private key cannot both be the file {path}.")
    try:
        if not key_path.exists():
            key = rsa.generate_private_key(65537, _KEY_BITS)
            text = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
            _write_new(key_path, text, 0o600)
        encoding = Encoding.PEM if path.suffix.lower() == ".pem" else Encoding.DER
        _write_new(path, _self_signed(_read_key(key_path)).public_bytes(encoding), 0o644)
    except OSError as error:
        raise Error(f"The file {error.filename} cannot be made: {error.strerror}.") from None
    warnings.warn(
        f"Made the certificate {path}, with the private key {key_path}. "
        "The server must be told to trust this certificate.",
        stacklevel=2,
    )


def _write_new(path: Path, data: bytes, permissions: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, permissions)) as file:
        file.write(data)


def _self_signed(key: rsa.RSAPrivateKey) -> x509.Certificate:
    """asyncua's own would be valid only from this second, and could sign others."""
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    name = x509.Name(
        [
            x509.NameAttribute(x509.NameOID.COMMON_NAME, APPLICATION),
            x509.NameAttribute(x509.NameOID.ORGANIZATION_NAME, APPLICATION),
            x509.NameAttribute(x509.NameOID.DOMAIN_COMPONENT, host),
        ]
    )
    now, public = datetime.datetime.now(datetime.UTC), key.public_key()
    uri = x509.UniformResourceIdentifier(f"urn:{host}:{APPLICATION}")
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(public)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _BACKDATED)
        .not_valid_after(now + _VALID_FOR)
        .add_extension(x509.SubjectAlternativeName([uri, x509.DNSName(host)]), False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
        .add_extension(usage, True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), False)
        .sign(key, hashes.SHA256())
    )
