"""Users' YAML, with its values kept as text: to YAML, `no` is false and subject 007 is 7."""

from typing import Any, ClassVar

import yaml

MOST_BYTES = 1_000_000
MOST_VALUES = 20_000
"""Most values in a document, and most characters, with each alias counted as what it repeats."""

MOST_DEPTH = 50


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict] = {  # type: ignore[misc]
        first: [pair for pair in resolvers if pair[0].endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
        if first  # a value left blank stays blank
    }

    def __init__(self, text: str | bytes) -> None:
        super().__init__(text)
        self._n_values = self._n_characters = self._depth = 0
        self._sizes: dict[int, tuple[int, int]] = {}  # of finished nodes

    def fetch_flow_collection_start(self, kind: Any) -> None:
        if self.flow_level > MOST_DEPTH:  # the scanner's work grows with the square of the depth
            raise ValueError(f"is nested more than {MOST_DEPTH} deep. Write it more plainly.")
        super().fetch_flow_collection_start(kind)

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Count while reading, so that a document is refused before its aliases are expanded."""
        is_alias = self.check_event(yaml.AliasEvent)
        before = self._n_values, self._n_characters
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise ValueError(f"is nested more than {MOST_DEPTH} deep. Write it more plainly.")
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if is_alias and id(node) not in self._sizes:
            raise ValueError("has an alias (*name) inside what it stands for. Remove it.")
        own = 1, len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        values, characters = self._sizes[id(node)] if is_alias else own
        self._n_values += values
        self._n_characters += characters
        self._sizes[id(node)] = self._n_values - before[0], self._n_characters - before[1]
        if self._n_values > MOST_VALUES or self._n_characters > MOST_BYTES:
            raise ValueError(
                f"holds more than the limit of {MOST_VALUES:,} values or {MOST_BYTES:,} "
                "characters, with each alias (*name) counted in full. Shorten it."
            )
        return node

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
    if len(text) > MOST_BYTES:
        raise ValueError(f"is not a short YAML text: the limit is {MOST_BYTES:,} bytes.")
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
