from typing import Any

programs: dict[str, dict[str, Any]]

def slot_words(kernel: str, job: bytes, /) -> int: ...
def launch(kernel: str, job: bytes, teams: int, /) -> None: ...

avx2: bool
