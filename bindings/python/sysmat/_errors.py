"""Each error is a SysmatError, and also the kind that Python would raise."""


class SysmatError(Exception):
    """The library refused, or failed. The text is its message."""


class SysmatValueError(SysmatError, ValueError):
    """A value, an array or a file does not fit."""


class SysmatTypeError(SysmatError, TypeError):
    """An unknown keyword, or a value of the wrong kind."""


class SysmatOSError(SysmatError, OSError):
    """A file could not be opened, read or written."""


class SysmatFileNotFoundError(SysmatOSError, FileNotFoundError):
    """A file is absent."""


class SysmatMemoryError(SysmatError, MemoryError):
    """Too little memory."""


class SysmatWarning(UserWarning):
    """Something in the input looks wrong."""


def error_for(status: int, message: str) -> SysmatError:
    """`status` is a sysmat_status."""
    kinds = {
        1: SysmatTypeError if message.startswith("unknown option") else SysmatValueError,
        2: SysmatValueError,
        3: SysmatFileNotFoundError if "No such file" in message else SysmatOSError,
        4: SysmatMemoryError,
    }
    return kinds.get(status, SysmatError)(message)
