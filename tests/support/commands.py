"""Running the command line in this process."""

import json
import shlex

from typer.testing import CliRunner

from dispatch_cli.app import app


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def rows(line):
    return json.loads(run(f"compare {line} --json").stdout)["results"]
