"""The flags for the options that a message names."""

from ..messages import Option, worded

_OF_SUPERPIXELS = ("size", "count", "similarity")


def with_flags(text: str, command: str) -> str:
    def flag(option: Option) -> str:
        prefixed = option.name in _OF_SUPERPIXELS and command != "superpixels"
        name = "superpixel-" * prefixed + option.name.replace("_", "-")
        if option.value is None or option.value is True:
            return f"--{name}"
        return f"--no-{name}" if option.value is False else f"--{name} {option.value}"

    return worded(text, flag)
