from typing import Annotated

import typer

from edge_ctrl.cli.options import ConfigFile
from edge_ctrl.cli.sending import CertFile, Login, PasswordFile, Username
from edge_ctrl.cli.terminal import plain


def command(
    config: ConfigFile,
    tool: Annotated[
        str | None, typer.Option(help="Only this tool's. It need not be configured any more.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list them.")] = False,
    username: Username = None,
    password_file: PasswordFile = None,
    cert_file: CertFile = None,
) -> None:
    """Clear the retired actions from the broker. An action that is not retired is never touched."""
    import asyncio

    from edge_ctrl.config import load_config
    from edge_ctrl.daemon.custody.clearing import clear_retired

    site = load_config(config)
    login = Login(username, password_file, cert_file).options(site)
    topics = asyncio.run(clear_retired(site, login, tool, dry_run=dry_run))
    for topic in topics:
        print(plain(f"{'would clear' if dry_run else 'cleared'} {topic}"))
    if not topics:
        print("The broker shows this login no retired action.")
