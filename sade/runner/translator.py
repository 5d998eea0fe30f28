"""How papermill writes our parameters into a notebook."""

from typing import Any

from papermill.translators import PythonTranslator, papermill_translators

LANGUAGE = "sade"


class _Translator(PythonTranslator):
    """papermill's own makes text of every key of a dictionary."""

    @classmethod
    def translate_dict(cls, val: dict[Any, Any]) -> str:
        pairs = [f"{cls.translate(key)}: {cls.translate(item)}" for key, item in val.items()]
        return "{" + ", ".join(pairs) + "}"


papermill_translators.register(LANGUAGE, _Translator)
