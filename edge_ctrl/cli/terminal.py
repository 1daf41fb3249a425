"""Users' text in a terminal."""


def plain(text: str) -> str:
    """A tool's text must not steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
