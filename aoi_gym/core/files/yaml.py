"""YAML 1.2, in which 3e-4 is a number. Tags build no objects."""

import io
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from aoi_gym.core import limits
from aoi_gym.core.errors import InputError
from aoi_gym.core.files.text import decoded, read_bytes

_COMMENT_OR_QUOTED = re.compile(r"""(?<!\S)#.*|"[^"\n]*"|'[^'\n]*'""")
_KEY = re.compile(r":(?=\s)")


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the keys and values that a file holds."""
    content = parse_yaml(decoded(read_bytes(path, limits.MAX_YAML_BYTES), path), str(path))
    if not isinstance(content, dict):
        found = "is empty" if content is None else "holds a list or a single value"
        raise InputError(f"{path}: the file {found}. Write one 'key: value' per line.")
    return content


def parse_yaml(text: str, source: str) -> Any:
    # The parser takes seconds on a large file, so values that can be counted at a glance are counted first.
    bare = _COMMENT_OR_QUOTED.sub("x", text)
    if max(bare.count(",") + bare.count("- "), 2 * len(_KEY.findall(bare))) > limits.MAX_YAML_VALUES:
        raise _too_many_values(source, "the YAML")
    yaml = YAML(typ="safe", pure=True)
    try:
        # Text copied from a web page has no-break spaces where its indentation was.
        root = yaml.compose(text.replace("\xa0", " "))
        if root is None:
            return None
        _expanded_size(root, {}, source, has_aliases="*" in bare)
        return _with_text_keys(yaml.constructor.construct_document(root))
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        remedy = "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Fix the YAML there."
        raise InputError(f"{source}, line {mark.line + 1}: {error.problem}. {remedy}") from None
    except RecursionError:
        raise InputError(f"{source}: the YAML is nested too deeply, or an alias contains itself") from None
    except (YAMLError, ValueError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: this is not valid YAML: {' '.join(str(error).split())}") from None


def to_yaml(content: dict[str, Any]) -> str:
    yaml = YAML(typ="safe", pure=True)
    text = io.StringIO()
    yaml.default_flow_style = False
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(content, text)
    return text.getvalue()


def _expanded_size(node: Node, sizes: dict[int, int], source: str, has_aliases: bool) -> int:
    """Count values as if aliases were copies, without making the copies."""
    if isinstance(node, ScalarNode):
        return 1
    if id(node) not in sizes:
        children = [part for pair in node.value for part in pair] if isinstance(node, MappingNode) else node.value
        sizes[id(node)] = 1 + sum(_expanded_size(child, sizes, source, has_aliases) for child in children)
        if sizes[id(node)] > limits.MAX_YAML_VALUES:
            raise _too_many_values(source, "with its aliases expanded, the YAML" if has_aliases else "the YAML")
    return sizes[id(node)]


def _too_many_values(source: str, what: str) -> InputError:
    return InputError(
        f"{source}: {what} is past the limit of {limits.MAX_YAML_VALUES:,} values. Long series belong in a trace file."
    )


def _with_text_keys(value: Any) -> Any:
    """Copy what aliases share, too, so that changing one place never changes another."""
    if isinstance(value, dict):
        return {str(key): _with_text_keys(item) for key, item in value.items()}
    return [_with_text_keys(item) for item in value] if isinstance(value, list) else value
