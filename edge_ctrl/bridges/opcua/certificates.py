"""The bridge's own certificate, and whether a server's is to be trusted."""

import ipaddress
import os
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from edge_ctrl.bridges.opcua.config import Security
from edge_ctrl.bridges.sections import Locate
from edge_ctrl.errors import Failure, UsageError, shorten

_BACKDATED = timedelta(days=2)
"""A PLC's clock is often set to another time zone."""
_MAKE = "edge-ctrl opcua-certificate makes one"


def make(cert_file: Path, key_file: Path, host: str, days: int) -> x509.Certificate:
    """Write a self-signed application certificate (DER), and its key for the owner alone (PEM)."""
    for file in (cert_file, key_file):
        if file.exists():
            raise UsageError(f"{file} exists, and servers may trust it; choose another name")
    key = rsa.generate_private_key(65537, 2048)
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"edge-ctrl@{host}"[:64])])
    names = [x509.UniformResourceIdentifier(f"urn:{host}:edge-ctrl"), _host_name(host)]
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    uses = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    now, public = datetime.now(UTC), key.public_key()
    certificate = (
        x509.CertificateBuilder(name, name, public, x509.random_serial_number())
        .not_valid_before(now - _BACKDATED)
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(uses, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
    form = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    with open(key_file, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as secret:
        secret.write(key.private_bytes(serialization.Encoding.PEM, *form))
    cert_file.write_bytes(certificate.public_bytes(serialization.Encoding.DER))
    return certificate


def fingerprints(certificate: x509.Certificate) -> tuple[str, str]:
    """SHA-256, and SHA-1, which most servers show as the thumbprint."""
    long, short = (certificate.fingerprint(kind).hex() for kind in (hashes.SHA256(), hashes.SHA1()))
    return long, short


def own(security: Security, locate: Locate) -> tuple[x509.Certificate, rsa.RSAPrivateKey, str]:
    """The bridge's certificate, its key, and the application URI that it is made out to."""
    assert security.cert_file
    assert security.key_file
    certificate, file = _load(locate(security.cert_file))[0], locate(security.key_file)
    data = _read(file)
    pem = b"-----BEGIN" in data
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        key = load(data, None)
    except (ValueError, TypeError):
        raise UsageError(f"{file} is no private key without a passphrase; {_MAKE}") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise UsageError(f"{file} is not the RSA key of {security.cert_file}; give a pair")
    if not (uris := _names(certificate).get_values_for_type(x509.UniformResourceIdentifier)):
        raise UsageError(f"{security.cert_file} has no application URI, as OPC UA asks; {_MAKE}")
    return certificate, key, uris[0]


def verify(certificate: x509.Certificate, security: Security, locate: Locate, host: str) -> None:
    """Raise Failure unless the configuration trusts this server's certificate."""
    if security.ca_file:
        why = _distrust(certificate, _load(locate(security.ca_file)), host)
    elif security.server_cert_file:
        pinned = certificate in _load(locate(security.server_cert_file))
        why = None if pinned else "it is not the one in server_cert_file"
    elif security.server_fingerprint:
        pinned = security.server_fingerprint in fingerprints(certificate)
        why = None if pinned else "it does not have the configured server_fingerprint"
    else:
        why = "the configuration trusts none yet"
    if why:
        long, short = fingerprints(certificate)
        raise Failure(
            f"the server's certificate, of {shorten(certificate.subject.rfc4514_string())}, is not "
            f"trusted: {why}. If the equipment itself shows this fingerprint or the thumbprint "
            f"{short}, trust it by security.server_fingerprint: {long}"
        )


def _distrust(
    certificate: x509.Certificate, authorities: list[x509.Certificate], host: str
) -> str | None:
    for authority in authorities:
        with suppress(ValueError, TypeError, InvalidSignature):
            certificate.verify_directly_issued_by(authority)
            break
    else:
        return "no authority in ca_file issued it"
    for each, whose in ((certificate, "it"), (authority, "its authority")):
        first, last = each.not_valid_before_utc, each.not_valid_after_utc
        if not first <= datetime.now(UTC) <= last:
            return f"{whose} is valid only from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    hosts = [n.value for n in _names(certificate) if isinstance(n, x509.DNSName | x509.IPAddress)]
    if host.lower() not in [str(name).lower() for name in hosts]:
        return f"it is for {', '.join(map(str, hosts)) or 'no host'}, but url has {host}"
    return None


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return x509.SubjectAlternativeName([])


def _load(file: Path) -> list[x509.Certificate]:
    data = _read(file)
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise UsageError(f"{file} is no certificate; give one as PEM or DER") from None


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}; check the path") from None
