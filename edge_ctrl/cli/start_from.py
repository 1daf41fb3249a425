from pathlib import Path
from typing import Annotated

import typer

from edge_ctrl.cli.options import ConfigFile, ToolId
from edge_ctrl.cli.sending import CertFile, Login, PasswordFile, Reason, Timeout, Username, send
from edge_ctrl.cli.terminal import plain


def command(
    sibling: Annotated[str, typer.Argument(help="The id of a like tool that has been running.")],
    config: ConfigFile,
    tool: ToolId,
    sibling_config: Annotated[
        Path | None, typer.Option(help="The sibling's configuration, if another daemon has it.")
    ] = None,
    reason: Reason = None,
    username: Username = None,
    password_file: PasswordFile = None,
    cert_file: CertFile = None,
    timeout: Timeout = 30,
) -> None:
    """Start a tool from the gains and the product effects that a sibling has learned."""
    from edge_ctrl.config import load_config
    from edge_ctrl.daemon.jobs import knowledge
    from edge_ctrl.daemon.scales import earlier_specs, require_one_scale
    from edge_ctrl.errors import UsageError
    from edge_ctrl.store.location import Location

    checked = load_config(config)
    theirs = load_config(sibling_config) if sibling_config else checked
    checked.tool(tool)
    theirs.tool(sibling)
    if sibling == tool and theirs.file == checked.file:
        raise UsageError(f"{tool!r} would count its own runs twice; name another tool")
    with Location.of(theirs, theirs.member_of(sibling)).reading() as store:
        if store:
            store.database.begin_snapshot()
        known = knowledge(store, sibling)
        for learned_under in earlier_specs(store, sibling, 1) if store else ():
            require_one_scale(checked.tools[tool], learned_under)
    login = Login(username, password_file, cert_file)
    fields = {"sibling": sibling, "knowledge": known, "reason": reason}
    send(checked, tool, login, timeout, "start_from", **fields)
    print(plain(f"{tool} now starts from what {sibling} has learned"))
