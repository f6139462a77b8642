"""YAML files, with every value left as the text that was typed: `007` is not 7, nor `no` false."""

import logging
from pathlib import Path
from typing import Any

import yaml

from rangefix.errors import InputError
from rangefix.files.text_file import as_western, text_blocks
from rangefix.files.unpack import unpacked
from rangefix.limits import MAX_YAML_CHARACTERS

_log = logging.getLogger(__name__)


class _TextLoader(yaml.BaseLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        mapping = super().construct_mapping(node, deep)
        seen = set()
        for key, _ in node.value:
            if key.value in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f'{key.value} is given twice', key.start_mark
                )
            seen.add(key.value)
        return mapping


def read_yaml(path: Path | str) -> Any:
    """Nested dicts and lists of text, or None for an empty file. JSON is read too."""
    try:
        return yaml.load(_text_of(path), Loader=_TextLoader)
    except OSError as error:
        raise InputError(f'{path}: {error.strerror}') from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = '; use spaces, not tabs' if "'\\t'" in str(error.problem) else ''
        raise InputError(f'{path}, line {line}: {error.problem}{hint}') from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f'{path} is not YAML') from None


def _text_of(path: Path | str) -> str:
    saved = ''
    with unpacked(path) as file:
        for block in text_blocks(file):
            if len(saved := saved + block) > MAX_YAML_CHARACTERS:
                raise InputError(
                    f'{path} is too large: the limit is {MAX_YAML_CHARACTERS >> 20} MiB'
                )
    if (text := as_western(saved)) != saved:
        _log.warning('%s is not UTF-8, so it is read as cp1252: check its ids', path)
    if text.lstrip().startswith('{'):
        text = text.replace('\t', ' ')  # JSON may be indented with tabs, unlike YAML
    return text.replace('\xa0', ' ')  # text copied from a web page brings no-break spaces along
