"""`python -m dispatch_cli` is the `dispatch-env` command."""

from dispatch_cli import main

main()
