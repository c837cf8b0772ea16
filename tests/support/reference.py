"""Writes docs/reference.md from the docstrings and the commands, and the README's figure."""

import inspect
import re
import tempfile

import epispace as es
from support import ROOT
from support.surface import MADE_FOR_USERS, call, commands, members

HEAD = """# Reference

`make docs` writes this page from the code. Only what it lists is public. `model` is a `Model`, with
a `space`; or a scenario, or its path. `options` are those of `simulate`.
"""


def prose(value):
    text = inspect.getdoc(value).replace("``", "`")
    text = re.sub(r"\n {8}", " ", text)
    text = re.sub(r"^    (\w+): ", r"- `\1`: ", text, flags=re.M)
    text = re.sub(r"^(Args|Attributes):\n", "", text, flags=re.M)
    return re.sub(r"Returns:\n +(\w)", lambda m: f"Returns {m[1].lower()}", text).replace(
        "\n    ", "\n"
    )


def member_line(kind, name):
    value = getattr(kind, name)
    documented = next(
        (vars(k)[name] for k in kind.__mro__ if getattr(vars(k).get(name), "__doc__", None)), None
    )
    if not documented or isinstance(value, str | tuple):
        return ""
    first = inspect.getdoc(documented).replace("``", "`").partition("\n\n")[0]
    return f"- `.{call(name, value) if callable(value) else name}`: {first}\n"


def reference():
    parts = [
        HEAD,
        "## Commands\n\nEach is the Python function of the same name; `run` is `simulate`.\n",
    ]
    shared = {}
    for words, command in commands():
        usage, notes = [], []
        for each in command.params:
            flag = each.opts[0] if each.opts[0][0] == "-" else each.metavar
            usage.append(flag if each.required or flag[0] != "-" else f"[{flag}]")
            if (
                flag in ("--out", "--json", "--cluster", "--set", "--read", "SCENARIO")
                and shared.setdefault(flag, each.help) == each.help
            ):
                continue
            notes.append(f"- `{flag}`: {each.help}\n")
        parts.append(
            f"### {words}\n\n`{words} {' '.join(usage)}`\n\n{command.help}\n\n"
            f"{''.join(notes)}".rstrip()
            + "\n"
        )
    parts.insert(2, "".join(f"- `{flag}`: {text}\n" for flag, text in shared.items()))
    parts.append("## Python\n\nEvery space has a `kind`, a `size` and its `assumptions`.\n")
    for name in (each for each in es.__all__ if each != "__version__"):
        value = getattr(es, name)
        heading = "" if name in MADE_FOR_USERS else f"`{call(name, value)}`\n\n"
        parts.append(f"### {name}\n\n{heading}{prose(value)}\n")
        own = (
            members(value) if inspect.isclass(value) and name not in ("Town", "Gregarious") else ()
        )
        own = ["expected_degrees"] if name == "Gregarious" else own
        parts += filter(None, ["".join(member_line(value, member) for member in own)])
    return "\n".join(parts)


if __name__ == "__main__":
    (ROOT / "docs/reference.md").write_text(reference(), "utf-8")
    with tempfile.TemporaryDirectory() as folder:
        figure = es.figures(es.compare(es.example("refit", folder), match="size"))["agreement"]
    figure.savefig(ROOT / "docs/office.png", dpi=110)
