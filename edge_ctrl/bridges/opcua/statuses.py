"""What a server's status codes mean for whoever set it up."""

from asyncua import ua

TRUST_US = "put the bridge's cert_file on the server's trust list, and check the server's clock"
_LOGIN = "check username and the password, and that user's rights on the server"
_LIST = "edge-ctrl opcua-nodes lists the server's nodes"
_FIXES = {
    "BadCertificateUriInvalid": "make a new certificate with edge-ctrl opcua-certificate",
    "BadCertificateTimeInvalid": "check the server's clock, or renew the bridge's certificate",
    "BadCertificate": TRUST_US,
    "BadSecurityChecksFailed": TRUST_US,
    "BadSecurity": "set security.mode and security.policy to what the server asks for",
    "BadIdentityToken": _LOGIN,
    "BadUserAccessDenied": _LOGIN,
    "BadTooManySessions": "close another client's session, or let the server have more",
    "BadTooManySubscriptions": "close another client's subscription, or let the server have more",
    "BadTooManyMonitoredItems": "watch fewer nodes, or raise the server's limit",
    "BadResponseTooLarge": "ask for fewer or smaller nodes",
    "BadNodeId": f"correct the id; {_LIST}",
    "BadAttributeIdInvalid": f"it is no variable; {_LIST}",
    "BadNotReadable": "allow it to be read on the server",
    "BadNotWritable": "allow it to be written on the server",
    "BadOutOfRange": "keep the input's min and max within the node's range",
    "BadTypeMismatch": "the node does not take the type that it declares; correct it on the server",
}
"""By the start of a status's name; the first that fits."""


def name(code: int) -> str:
    """Without the bits that tell of a limit or an overflow."""
    found = ua.StatusCode(code & 0xFFFF0000)
    return f"{found.name} 0x{code:08X}" if found.doc.startswith("Unknown") else str(found.name)


def fix(code: int) -> str | None:
    return next((text for start, text in _FIXES.items() if name(code).startswith(start)), None)


def explained(code: int) -> str:
    return f"{name(code)}; {fix(code) or 'see the log of the server'}"
