"""HyperPyYAML files as plain data. Reading one this way runs nothing that it names."""

import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import yaml


@dataclass
class Tagged:
    """A node such as `!new:package.Class {...}` or `!ref <key>`. The tag is kept without its `!`."""

    tag: str
    value: Any


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        for key in keys:
            if keys.count(key) > 1:
                raise yaml.MarkedYAMLError(problem=f"{key} is set twice; keep one", problem_mark=node.start_mark)
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    pass


def _construct(loader: yaml.SafeLoader, tag: str, node: yaml.Node) -> Tagged:
    if isinstance(node, yaml.MappingNode):
        return Tagged(tag, loader.construct_mapping(node, deep=True))
    if isinstance(node, yaml.SequenceNode):
        return Tagged(tag, loader.construct_sequence(node, deep=True))
    # A call without arguments has one form, so that equal nodes compare equal.
    return Tagged(tag, {} if node.value == "" and tag.startswith(("new:", "name:", "apply:")) else node.value)


def _represent(dumper: yaml.SafeDumper, item: Tagged) -> yaml.Node:
    if isinstance(item.value, dict):
        return dumper.represent_mapping(f"!{item.tag}", item.value)
    if isinstance(item.value, list):
        return dumper.represent_sequence(f"!{item.tag}", item.value)
    return dumper.represent_scalar(f"!{item.tag}", item.value)


_Loader.add_multi_constructor("!", _construct)
# YAML 1.1 would take 5e-4 for text.
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?[\d.]+[eE][-+]?\d+$"), list("-+0123456789."))
_Dumper.add_representer(Tagged, _represent)


def parse(text: str | bytes) -> Any:
    """Raises `yaml.YAMLError`, also for Python's own `!!python` tags."""
    return yaml.load(text, _Loader)


def dump(value: Any) -> str:
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1000)


def nodes(tree: Any) -> Iterator[Any]:
    """The tree and all that it holds, keys included. What an alias repeats comes once."""
    waiting, seen = [tree], set()
    while waiting:
        node = waiting.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        yield node
        if isinstance(node, Tagged):
            waiting.append(node.value)
        elif isinstance(node, dict):
            waiting += [*node, *node.values()]
        elif isinstance(node, list | tuple | set):
            waiting += node


def tags(tree: Any) -> set[str]:
    return {node.tag for node in nodes(tree) if isinstance(node, Tagged)}


def references(tree: Any) -> set[str]:
    """The top-level keys that the tree refers to."""
    texts = [str(node.value) for node in nodes(tree) if isinstance(node, Tagged) and node.tag in ("ref", "copy")]
    return set(re.findall(r"<(\w+)", " ".join(texts)))


def follow(node: Any, values: Mapping[str, Any]) -> Any:
    """The node with each argument that is a plain `!ref <key>` replaced by that key's value."""
    if not isinstance(node, Tagged) or not isinstance(node.value, dict):
        return node
    targets = {f"<{key}>": value for key, value in values.items()}
    linked = {name: str(one.value) for name, one in node.value.items() if isinstance(one, Tagged) and one.tag == "ref"}
    return Tagged(node.tag, node.value | {name: targets[text] for name, text in linked.items() if text in targets})


def fill(node: Any, texts: Mapping[str, str]) -> Any:
    """Replace each `!ref <key>` and `!ref <key>/file` whose key is in `texts` by the text, taken literally."""
    if isinstance(node, dict):
        return {key: fill(value, texts) for key, value in node.items()}
    if isinstance(node, list):
        return [fill(value, texts) for value in node]
    if not isinstance(node, Tagged):
        return node
    match = re.fullmatch(r"<(\w+)>([^<]*)", node.value) if node.tag == "ref" else None
    if match and match[1] in texts:
        return texts[match[1]] + match[2]
    return Tagged(node.tag, fill(node.value, texts))


def source_of(node: Any) -> str:
    """For `!applyref`, which passes a node before it is built: its YAML, with the references resolved."""
    from hyperpyyaml import dump_hyperpyyaml

    text = io.StringIO()
    dump_hyperpyyaml(node, text)
    return text.getvalue()
