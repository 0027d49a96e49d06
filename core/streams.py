"""What every read-only stream of a known size shares."""

import errno
import io


class SizedReader(io.RawIOBase):
    """A seekable stream of `size` bytes. A subclass's `readinto` reads at `_position`, and moves it on."""

    def __init__(self, size: int) -> None:
        self._size, self._position = size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        if (position := (0, self._position, self._size)[whence] + offset) < 0:
            raise OSError(errno.EINVAL, "seek before the start of the file")
        self._position = position
        return position
