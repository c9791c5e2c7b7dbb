"""`smc check`."""

from __future__ import annotations

from typing import Any

import click

from smc.checking.options import Options
from smc.cli.options import check_options, const_option, json_option
from smc.cli.status import status_of
from smc.cli.terminal import echo, echo_json


@click.command()
@click.argument("model")
@click.argument("properties", nargs=-1, metavar="[PROPERTY]...")
@click.option("--props", metavar="FILE", help="Check the properties in this file.")
@const_option()
@check_options()
@json_option()
def check(
    model: str,
    properties: tuple[str, ...],
    props: str | None,
    constants: dict[str, str],
    as_json: bool,
    **options: Any,
) -> int:
    """Decide or estimate properties of MODEL, a file or - for standard input."""
    from smc.api.plan import Plan
    from smc.cli.inputs import read_input, read_model
    from smc.cli.session import terminal_session
    from smc.report.document import check_document

    chosen = Options.of(options)
    plan = Plan(read_model(model), properties, constants, read_input(props) if props else None)
    plan.validate(chosen)
    with terminal_session(chosen) as session:
        results = [session.check(plan.query(point)) for point in plan]
    if as_json:
        echo_json(check_document(session.seed, results))
    else:
        echo("\n\n".join(map(str, results)))
    return status_of(results)
