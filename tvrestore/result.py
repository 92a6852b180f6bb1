"""What a restoration returns."""

from tvrestore.running.result import Result

__all__ = ["Result"]
