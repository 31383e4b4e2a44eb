"""Pictures as files, in fonts that have the labels' characters."""

import contextlib
import functools
import io
import re
import warnings
from collections.abc import Callable
from typing import Any


def picture(
    draw: Callable[[Any], Any], size: tuple[float, float], kind: str, dpi: int
) -> tuple[bytes, str]:
    """The file of what `draw` puts on a figure, and what is said of any font that it lacks."""
    import matplotlib
    from matplotlib.figure import Figure

    def render(fallbacks: list[str]) -> tuple[bytes, str]:
        families: Any = {"font.family": [*matplotlib.rcParams["font.family"], *fallbacks]}
        with matplotlib.rc_context(families), warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "Glyph")
            figure, file = Figure(figsize=size, layout="constrained"), io.BytesIO()
            draw(figure)
            figure.savefig(file, format=kind, dpi=dpi)
        missing = set()
        for said in caught:
            if glyph := re.match(r"Glyph (\d+)", str(said.message)):
                missing.add(chr(int(glyph[1])))
            else:
                warnings.warn(said.message, stacklevel=1)
        return file.getvalue(), "".join(sorted(missing))

    data, missing = render([])
    if missing and (fallbacks := _families_with(missing)):
        data, missing = render(fallbacks)
    if not missing:
        return data, ""
    note = (
        f"No installed font has {missing[:20]}, so the picture shows boxes; install one that does, "
        "such as Noto Sans CJK for Chinese, Japanese and Korean."
    )
    warnings.warn(note, stacklevel=1)
    return data, note


@functools.lru_cache(maxsize=16)
def _families_with(characters: str) -> list[str]:
    """From the system's own list, since matplotlib's cache lacks the fonts installed after it."""
    from matplotlib import font_manager, ft2font

    families, wanted = [], set(map(ord, characters))
    for path in sorted(font_manager.findSystemFonts(), key=lambda p: ("Regular" not in p, p)):
        with contextlib.suppress(OSError, RuntimeError):  # a font that FreeType cannot scale
            font = ft2font.FT2Font(path)
            if found := {code for code in wanted if font.get_char_index(code)}:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                wanted -= found
    return families
