"""Everything that a program can be written against, a line each."""

import inspect

import typer

import epispace as es
from epispace._limits import LIMITS
from epispace.city.plan import PLAN
from epispace.city.settings import ROUTED_TOWN, TRAFFIC
from epispace.cli.main import app
from epispace.model.uncertain import KINDS
from epispace.readers.options import Reading
from epispace.scenario.initial import Placement
from epispace.scenario.intervention_keys import Intervention, Threshold
from epispace.scenario.options import Options
from epispace.scenario.sections import SECTIONS
from epispace.scenario.spec import SPACES, CompareOptions

MADE_FOR_USERS = ("Answer", "EpispaceError", "Scenario")  # and never by them


def call(name, function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def members(kind):
    return [name for name in dir(kind) if not name.startswith("_") and not hasattr(Exception, name)]


def commands(group=None, words="epispace"):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{words} {name}")
        else:
            yield f"{words} {name}", command


def surface():
    for name in (each for each in es.__all__ if each != "__version__"):
        value = getattr(es, name)
        yield name if name in MADE_FOR_USERS else call(name, value)
        for member in members(value) if inspect.isclass(value) else ():
            found = getattr(value, member)
            yield call(f"{name}.{member}", found) if callable(found) else f"{name}.{member}"
    for words, command in commands():
        yield " ".join(
            [words, *(p.opts[0] if p.opts[0][0] == "-" else p.metavar for p in command.params)]
        )
    keys = {
        "section": SECTIONS,
        "kind": SPACES,
        "run": Options.model_fields,
        "compare": CompareOptions.model_fields,
        "initial": Placement.model_fields,
    }
    keys |= {
        "interventions": ["from", *(k for k in Intervention.model_fields if k != "source")],
        "when": Threshold.model_fields,
    }
    keys |= {"plan": PLAN, "file": ["path", *vars(Reading())], "limit": LIMITS}
    keys |= {"routed town": ROUTED_TOWN, "traffic": TRAFFIC, "uncertain": KINDS}
    for place, names in keys.items():
        yield f"{place}: {' '.join(names)}"


def json_keys(value, path=""):
    if isinstance(value, dict):
        return {key for name, each in value.items() for key in json_keys(each, f"{path}.{name}")}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {key for each in value for key in json_keys(each, f"{path}[]")}
    return {path[1:]}
