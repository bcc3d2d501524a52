"""Prints a Markdown table row by row, since each row may take minutes to measure."""


def heading(*cells: str) -> None:
    print(f"\n| {' | '.join(cells)} |\n{'|---' * len(cells)}|")


def row(*cells: float | str, digits: int = 3) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.{digits}f}" for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
