"""The public interface as plain data, and what one version has lost against an earlier one."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import ddc_plugins
import framework

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def public_modules():
    def below(package):
        for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            if "._" not in found.name:
                module = importlib.import_module(found.name)
                yield module
                yield from below(module) if found.ispkg else ()

    return [framework, *below(framework), *below(ddc_plugins)]


def python_names():
    """Every public name and member, with its parameters if it can be called."""
    names = {}
    for module in public_modules():
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = _parameters(value)
            if inspect.isclass(value) and _is_ours(value):
                for member in _members(value):
                    names[f"{path}.{member}"] = _parameters(getattr(value, member, None))
    return names


def options(page):
    """From the text of options.md: each component's options, as [default, *choices]."""
    found = {}
    for line in page.splitlines():
        if line.startswith("##"):
            section = found.setdefault(line.lstrip("# "), {})
        elif row := re.match(r"\| `(\w+)`[ †]*\| `(.*?)` \|(.*)", line):
            section[row[1]] = [row[2], *re.findall("`(.*?)`", row[3].partition(" One of ")[2])]
        elif line.startswith("It takes the shared options"):
            for title in re.findall(r"\[(.*?)\]", line):
                section |= found[f"Options of {title}"]
            for lacking in re.findall(r"`(\w+)`", line):
                del section[lacking]
    return {name: each for name, each in found.items() if not name.startswith("Options of ")}


def surface(checkout):
    return {
        "python": python_names(),
        "options": options(Path(checkout, "docs/options.md").read_text(encoding="utf-8")),
        "presets": sorted(each.stem for each in Path(checkout, "conf/experiment").glob("*.yaml")),
    }


def losses(old, new):
    """A sentence for each thing that a program written against ``old`` would miss in ``new``."""
    lost = [f"The preset {name} is gone." for name in old["presets"] if name not in new["presets"]]
    for name, parameters in old["python"].items():
        if name not in new["python"]:
            lost.append(f"{name} is gone.")
        elif parameters is not None and not _accepts(new["python"][name], parameters):
            lost.append(f"{name} took {parameters}, and takes {new['python'][name]}.")
    for section, theirs in old["options"].items():
        if section not in new["options"]:
            lost.append(f"{section} is gone.")
        for option, (default, *choices) in theirs.items():
            ours = new["options"].get(section, {}).get(option)
            # The format of a configuration is that of the version which writes it.
            default = ours[0] if ours and option == "config_format" else default
            if ours is None or ours[0] != default or not set(choices) <= set(ours[1:] or choices):
                lost.append(f"{option} of {section} was {[default, *choices]}, and is {ours}.")
    return lost


def _accepts(new, old):
    """Whether every call that fitted the old parameters fits the new ones, and means the same."""
    if new is None:
        return False
    old, new = ([each.split(" ", 2) for each in side] for side in (old, new))
    ordered = [[name for name, kind, _ in side if kind in _POSITIONAL] for side in (old, new)]
    now = {name: (kind, default) for name, kind, default in new}

    def kept(name, kind, default):
        new_kind, new_default = now.get(name, (None, None))
        widened = new_kind == "POSITIONAL_OR_KEYWORD" and not kind.startswith("VAR")
        is_same = default in (new_default, "required") or name == "config_format"
        return (new_kind == kind or widened) and is_same

    added = now.keys() - {name for name, _, _ in old}
    return (
        ordered[1][: len(ordered[0])] == ordered[0]
        and all(kept(*each) for each in old)
        and all(now[name][1] != "required" or now[name][0].startswith("VAR") for name in added)
    )


def _is_ours(value):
    return getattr(value, "__module__", "").startswith(("framework", "ddc_plugins"))


def _members(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names = {name for base in cls.__mro__ if _is_ours(base) for name in vars(base)}
    names |= {field.name for field in fields}
    return sorted(each for each in names if each[0] != "_" or each in ("__call__", "__len__"))


def _parameters(value):
    """Each as "name KIND default". None for anything but the project's functions and classes."""
    # `isroutine` also holds for a cached property.
    callable_ = callable(value) and (inspect.isroutine(value) or inspect.isclass(value))
    if not (callable_ and _is_ours(value)) or getattr(value, "_is_protocol", False):
        return None
    if inspect.isclass(value) and issubclass(value, Exception):
        return None
    return [
        f"{each.name} {each.kind.name} "
        + ("required" if each.default is each.empty else repr(each.default))
        for each in inspect.signature(value).parameters.values()
    ]
