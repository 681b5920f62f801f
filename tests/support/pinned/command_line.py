"""Prints the commands, arguments and flags as JSON. It runs in a process of its own."""

import json

import typer

import dispatch_cli


def described(command, path):
    entries, arguments = {}, []
    for each in command.params:
        default = "required" if each.required else json.dumps(each.default, default=str)
        if each.param_type_name == "argument":  # users never type its name
            arguments.append([f"argument {len(arguments) + 1}", "POSITIONAL_ONLY", default])
            entries[f"{path} argument {len(arguments)}"] = {"values": each.nargs}
            continue
        for flag in (*each.opts, *each.secondary_opts):
            entries[f"{path} {flag}"] = {
                "default": default,
                "values": 0 if each.is_flag else each.nargs,
                "repeats": each.multiple,
                "same as": each.opts[0],
            }
    required = [each.opts[0] for each in command.params if each.required and each.opts[0][0] == "-"]
    arguments += [[flag, "KEYWORD_ONLY", "required"] for flag in required]
    entries[path] = {"arguments": arguments}
    for name, each in getattr(command, "commands", {}).items():
        entries |= described(each, f"{path} {name}")
    return entries


def show(app, *_, **__):
    print(json.dumps(described(typer.main.get_command(app), "dispatch-env")))


if __name__ == "__main__":
    typer.Typer.__call__ = show  # `main` is the only public way to the app
    dispatch_cli.main()
