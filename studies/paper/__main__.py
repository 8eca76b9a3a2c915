"""Reproduce Nogales Gómez, Pronzato and Rendas (arXiv:2106.05833), whole or part by part."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from studies.paper import annulus, cube, latin, lazy, settings, spacings
from studies.workspace import parser, workspace

PARTS = {
    "lazy": lazy.run,
    "B": settings.effect_of_B,
    "q": settings.effect_of_q,
    "spacings": spacings.run,
    "example1": cube.example1,
    "timing": cube.timing,
    "latin": latin.run,
    "example2": annulus.run,
}


def main(args: Sequence[str] | None = None) -> None:
    arguments = parser(__doc__)
    arguments.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    arguments.add_argument("--latin", type=Path, metavar="FILE", help="a Latin hypercube to order")
    given = arguments.parse_args(args)
    for part in (part for part in given.parts if part not in PARTS):
        arguments.error(f"there is no part {part!r}; choose from {', '.join(PARTS)}")
    try:
        levels = None if given.latin is None else latin.read(given.latin)
    except (ValueError, OSError) as error:
        arguments.error(str(error))
    work, parts = workspace("paper", given), PARTS | {"latin": partial(latin.run, points=levels)}
    for part in given.parts or parts:
        start = time.monotonic()
        parts[part](work)
        print(f"\n{part} took {time.monotonic() - start:.0f} s; its figures are in {work.folder}.")


if __name__ == "__main__":
    main()
