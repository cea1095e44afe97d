"""Users' YAML, with its values kept as text: to YAML, `no` is false and subject 007 is 7."""

from typing import Any, ClassVar

import yaml


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict] = {  # type: ignore[misc]
        first: [pair for pair in resolvers if pair[0].endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
        if first  # a value left blank stays blank
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                problem = f"{key.value!r} is given again"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse(text: str | bytes) -> Any:
    """Return the lists, mappings and text in a document, or raise ValueError saying why not."""
    try:
        return _Loader(text).get_single_data()
    except yaml.MarkedYAMLError as error:
        line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(
            f"is not valid YAML{line}: {error.problem}. Indent with spaces, and put quotes around "
            "queries, patterns and text that holds a colon."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise ValueError("is not a short YAML text in UTF-8. Save it as that.") from None
