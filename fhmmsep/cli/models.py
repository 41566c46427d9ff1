"""The commands show and rename."""

import json
from argparse import Namespace

from fhmmsep.cli.arguments import UsageError
from fhmmsep.cli.terminal import say, show_table
from fhmmsep.report.tables import headline, remarks, source_table
from fhmmsep.results.models import renamed
from fhmmsep.results.summary import summarise_model
from fhmmsep.storage import blamed_on, load, save


def show(args: Namespace) -> int:
    fitted = load(args.model)
    with blamed_on(args.model):
        summary = summarise_model(fitted)
    if args.json:
        print(json.dumps(summary))
        return 0
    say(f"{args.model}: a model of {summary['kind']} with {headline(summary)}", "bold")
    ending = "converged" if summary["converged"] else "not converged"
    say(f"  method {summary['method']}, {summary['emission']} emission, {ending}", "dim")
    for line in remarks(summary):
        say(f"  {line}", "dim")
    if summary["sources"]:
        say()
        show_table(source_table(summary))
    return 0


def rename(args: Namespace) -> int:
    new_names = {}
    fitted = load(args.model)
    for pair in args.names:
        if "=" not in pair:
            raise UsageError(f"{pair!r} is not OLD=NEW, such as source_1=fridge")
        # A name may itself hold "=".
        fitting = [name for name in fitted.names if pair.startswith(f"{name}=")]
        old = max(fitting, key=len, default=pair.partition("=")[0])
        if old in new_names:
            raise UsageError(f"{old} is renamed twice")
        new_names[old] = pair[len(old) + 1 :]
    fitted = renamed(fitted, new_names)
    save(fitted, args.model)
    say(f"{args.model}: the sources are now {', '.join(fitted.names)}")
    say("  'fhmmsep separate' will use these names; files already written keep theirs", "dim")
    return 0
