"""What to do about a broker that will not connect, hangs up, or refuses a publish."""

from edge_ctrl.mqtt import reasons
from edge_ctrl.mqtt.culprits import SUBSCRIBE, Attempt
from edge_ctrl.mqtt.link import Endpoint, LinkError
from edge_ctrl.mqtt.reasons import Refusal
from edge_ctrl.mqtt.websocket import NO_HTTP, NO_UPGRADE

WANTS_WEBSOCKETS, WANTS_TCP = "the port is for WebSockets", "the port is for plain MQTT"

_TWIN = (
    "another client may be using this client id; give each its own mqtt.client_id, and its own "
    "login if the broker takes the id from that"
)
_ELSEWHERE = "the broker sends its clients to another; put that in mqtt.host and mqtt.port"
_LIMIT = "the daemon is over a limit of the broker's; raise that limit"
_WAIT = "the broker is stopping, starting or overloaded; if that lasts, read its log"
BY_CODE = {
    reasons.UNSUPPORTED_VERSION: "the broker lacks this version of MQTT; set mqtt.protocol to auto",
    reasons.BAD_CLIENT_ID: "check mqtt.client_id and mqtt.keepalive against the broker's rules",
    reasons.BANNED: "have the broker lift its ban on this client id or login",
    reasons.TAKEN_OVER: _TWIN,
    reasons.NO_RETAIN: (
        "the broker has no retained messages, and the actions and the status need them; turn them "
        "on (in Mosquitto, retain_available true) or use another broker"
    ),
    reasons.NO_QOS: (
        "the broker allows only QoS 0, at which measurements would be lost; allow QoS 1 (in "
        "Mosquitto, remove max_qos 0)"
    ),
    reasons.NO_WILDCARDS: "the broker has no wildcard subscriptions; turn them on",
    reasons.BAD_TOPIC: (
        "the broker refuses the daemon's status topic as its will; allow that topic in the ACL, or "
        "keep spaces and dots out of mqtt.client_id and mqtt.prefix"
    ),
    **dict.fromkeys((reasons.USE_ANOTHER, reasons.MOVED), _ELSEWHERE),
    **dict.fromkeys((reasons.TOO_FAST, reasons.OVER_QUOTA, reasons.CONNECTS_TOO_OFTEN), _LIMIT),
    **dict.fromkeys((reasons.UNAVAILABLE, reasons.BUSY, reasons.SHUTTING_DOWN), _WAIT),
}


def connection_fix(error: LinkError, endpoint: Endpoint) -> str:
    """For a connection that could not be made."""
    text = str(error)
    if error.code in (reasons.BAD_LOGIN, reasons.NOT_AUTHORIZED):
        return "the broker refused the login; check mqtt.username, the password and the ACL"
    if error.code in BY_CODE:
        return BY_CODE[error.code]
    if text in (WANTS_WEBSOCKETS, WANTS_TCP):
        transport = "tcp" if text == WANTS_TCP else "websockets"
        return f"set mqtt.transport to {transport}, or correct mqtt.port"
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return "the broker's TLS certificate did not verify; check mqtt.tls.ca_file and mqtt.host"
    if text.startswith(NO_UPGRADE):
        return (
            f"check that the broker's WebSocket is at {endpoint.websocket_path} "
            "(mqtt.websocket_path), that a proxy passes WebSockets on, and mqtt.tls"
        )
    if "SSL" in text or error.hung_up or "reset" in text or text == NO_HTTP:
        return (
            "check whether this port wants TLS or a client certificate (mqtt.tls), and whether "
            "it is for WebSockets (mqtt.transport)"
        )
    return "check that the broker is running, and mqtt.host and mqtt.port"


def loss_fix(error: LinkError, suspect: Attempt | None, brief_sessions: int) -> str:
    """For a connection that has ended."""
    if suspect and not suspect.topic:
        return "it hung up on a subscription, which is asked for again in smaller parts"
    if suspect:
        what = "the subscription to" if suspect.channel == SUBSCRIBE else f"{suspect.size} bytes on"
        return (
            f"it hung up on {what} {suspect.topic[:200]}, which is set aside if that goes on; "
            "the broker's log says why"
        )
    if error.code in BY_CODE:
        return BY_CODE[error.code]
    if error.code == reasons.SILENT:
        return "the broker has stopped answering; check it, and the network"
    if brief_sessions >= 3:
        return _TWIN
    return "if this keeps happening, the broker's log says why"


def about_the_message(refusal: Refusal) -> bool:
    """Whether the cause may lie in one answer, rather than in the daemon's rights."""
    own = refusal.code in (reasons.BAD_TOPIC, reasons.BAD_PAYLOAD)
    return own or refusal.large or bool(refusal.marks)


def refusal_fix(refusal: Refusal) -> str:
    if refusal.code == reasons.NOT_AUTHORIZED:
        return "allow it in the broker's ACL"
    if refusal.code == reasons.TOO_LARGE:
        return "raise the broker's limit on size"
    if refusal.code == reasons.BAD_TOPIC:
        return "rename the tool or the context"
    if not (refusal.hangs_up and refusal.code == reasons.UNSPECIFIED):
        return "read the broker's log"
    fixes = [f"keep {refusal.marks!r} out of tool ids and contexts"] * bool(refusal.marks)
    fixes += ["raise the broker's limit on size"] * refusal.large
    return ", or ".join([*fixes, "check its ACL" if fixes else "check the broker's ACL and log"])
