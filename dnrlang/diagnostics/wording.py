"""Numbers, as a person reads them."""


def count_text(log10_count: float) -> str:
    if log10_count < 12:
        return f"{round(10**log10_count):,}"
    return f"about {10 ** (log10_count % 1):.2f}e{int(log10_count)}"


def size_text(size_bytes: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size_bytes < 1000:
            return f"{size_bytes:.3g} {unit}"
        size_bytes /= 1000
    return f"{size_bytes:,.1f} TB"


def figure(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
