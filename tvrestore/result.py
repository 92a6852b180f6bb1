"""What a restoration returns."""

from tvrestore.api.result import Result

__all__ = ["Result"]
