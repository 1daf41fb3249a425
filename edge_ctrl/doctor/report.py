"""The command's side: ask a running daemon, or else examine the broker alone."""

import asyncio
import contextlib
import os
import socket
from typing import Any

import orjson

from edge_ctrl.config import Config
from edge_ctrl.daemon.connection import endpoint_of
from edge_ctrl.doctor import machine
from edge_ctrl.doctor.case import Case, Known, Request
from edge_ctrl.doctor.channel import addresses, digest, login_address, peer_user
from edge_ctrl.doctor.examination import TIME_LIMIT, examine_alone
from edge_ctrl.doctor.findings import Finding, sentence
from edge_ctrl.errors import Failure, UsageError
from edge_ctrl.store.location import Location
from edge_ctrl.store.reader import Entry, Reader
from edge_ctrl.store.schema import lineage


def report(config: Config, member: str, request: Request) -> list[Finding]:
    config.tools_of(member)
    location, entries = Location.of(config, member), list[Entry]()
    held, known = True, None  # unless the store shows that no daemon has it
    try:
        held = location.held()
        with location.reading() as store:
            entries = store.last_entries(machine.RECENT) if store else []
            known = None if held else _known(store)
            local = [*machine.check_gaps(entries), machine.check_restarts(store)]
            local += machine.check_clocks(entries)
    except UsageError:
        raise
    except (Failure, OSError) as error:
        fix = "Run doctor as the daemon's user, and check state_dir or postgres."
        cause, _, advice = str(error).rpartition("; ")
        fix = sentence(advice) if cause and location.dsn is not None else fix
        local = [Finding("store", "failed", sentence(f"It cannot be read: {cause or error}"), fix)]
    request = request._replace(rate=machine.message_rate(entries))
    remote = _from_the_daemon(config, member, request)
    remote = remote or _alone(Case(config, member, request, known=known), held=held)
    return [*remote, *local, machine.check_disk(location)]


def _known(store: Reader | None) -> Known:
    if store is None:
        return Known([], {})
    return Known(lineage(store.database), {t: state.seq for t, state in store.states().items()})


def _alone(case: Case, *, held: bool) -> list[Finding]:
    if holder := _holder(case):
        detail = (
            f"The broker gives each login one session, and the running daemon {holder!r} has this "
            "login's. A daemon with this configuration would take it, so the broker was left alone."
        )
        fix = "Give each daemon and member its own login, in mqtt.username and in the broker's ACL."
        return [Finding("daemon", "failed", detail, fix)]
    first = Finding("daemon", "ok", "None runs on this store, so doctor did the probing.")
    if held:
        detail = "A daemon may be running on this store, but none answers on this machine."
        fix = (
            "Run doctor on the daemon's machine and in its container, once it has started. An "
            "earlier release does not answer: upgrade it, or stop it first."
        )
        if case.config.mqtt.has_login:
            detail += " The broker was left alone, since a second login might take its session."
            return [Finding("daemon", "unknown", detail, fix, blocking=True)]
        first = Finding("daemon", "unknown", detail, fix)
    return [first, *asyncio.run(examine_alone(endpoint_of(case.config, case.member), case))]


def _holder(case: Case) -> str | None:
    """The other daemon on this machine that a connection with this login would disconnect."""
    with contextlib.suppress(OSError, orjson.JSONDecodeError):  # it has just stopped
        if address := login_address(case.config, case.member):
            return (_ask(address, Request()) or {}).get("holder")
    return None


def _from_the_daemon(config: Config, member: str, request: Request) -> list[Finding] | None:
    try:
        answers = (_ask(address, request) for address in addresses(config, member))
        if (answer := next(filter(None, answers), None)) is None:
            return None
    except (OSError, orjson.JSONDecodeError) as error:
        answer = {"error": str(error) if isinstance(error, OSError) else "it has stopped"}
    if "refused" in answer:
        detail = "It runs as another user, and answers only that user and root."
        fix = "Run doctor as the daemon's user, as in 'sudo -u edge-ctrl edge-ctrl doctor'."
        return [Finding("daemon", "failed", detail, fix)]
    if "error" in answer:
        detail = f"It did not finish the checks ({answer['error']})."
        return [Finding("daemon", "failed", detail, "See its log, and run doctor again.")]
    findings = [Finding(*each) for each in answer["findings"]]
    if answer["digest"] != digest(config, member):
        detail = (
            f"It runs with other topics or settings than {config.file} has now, and its own were "
            f"examined. It read them from {answer['file']}."
        )
        fix = "Reload the daemon, and run doctor again."
        findings.insert(0, Finding("daemon", "unknown", detail, fix, blocking=True))
    return findings


def _ask(address: str, request: Request) -> dict[str, Any] | None:
    """None if nothing listens there."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(2 * (TIME_LIMIT + request.listen))  # another doctor may be first
        try:
            connection.connect(address)
        except (ConnectionRefusedError, FileNotFoundError):
            return None
        if os.geteuid() not in (0, peer_user(connection)):
            return {"refused": True}
        connection.sendall(orjson.dumps(request._asdict()) + b"\n")
        with connection.makefile("rb") as answer:
            return dict(orjson.loads(answer.read()))
