"""A large slice as a pyramid of tiles, with a static page that zooms through it."""

from collections.abc import Callable
from itertools import product

from PIL import Image as Picture

from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import in_order
from tractwise.figures._scene import Scene
from tractwise.figures.pages import render_page
from tractwise.figures.render import Shots, position
from tractwise.figures.views import Frame

TILE = 512  # pixels

Keep = Callable[[str, Picture.Image], None]


def draw_pyramid(shots: Shots, keep: Keep) -> str:
    """Hand each tile to `keep` with its file name, and return the page that shows them."""
    slices = []
    for number, (plane, frame) in enumerate(shots.frames):
        top = ((max(frame.size) - 1) // TILE).bit_length()
        _draw_slice(shots.scene, frame, f"tile_{number}", top, keep, (number, len(shots.frames)))
        slices.append(
            {
                "name": f"{plane.capitalize()}, {position(frame, shots.scene.scale)} mm",
                "sides": frame.view.sides,
                "size": frame.size,
                "top": top,
            }
        )
    return render_page("tiles.html", slices=slices, tile=TILE)


def _draw_slice(
    scene: Scene, frame: Frame, prefix: str, top: int, keep: Keep, progress: tuple[int, int]
) -> None:
    """Draw level 0 at full size. Each level above it joins four tiles of the one below."""

    def exists(level: int, x: int, y: int) -> bool:
        return (x * TILE << level) < frame.size[0] and (y * TILE << level) < frame.size[1]

    def tile(
        level: int, x: int, y: int, ready: dict[tuple[int, ...], Picture.Image]
    ) -> Picture.Image:
        if (level, x, y) in ready:
            return ready.pop((level, x, y))
        if level == 0:
            picture = scene.draw(frame.part(x * TILE, y * TILE, TILE, TILE))
        else:
            picture = Picture.new("RGB", (TILE, TILE))
            for i, j in product((0, 1), repeat=2):
                if exists(level - 1, 2 * x + i, 2 * y + j):
                    below = tile(level - 1, 2 * x + i, 2 * y + j, ready)
                    picture.paste(below.reduce(2), (i * TILE // 2, j * TILE // 2))
        keep(f"{prefix}_{level}_{x}_{y}.jpg", picture)
        return picture

    # Threads share out one level, of at most 64 tiles; depth first below it keeps memory flat.
    shared = max(top - 3, 0)
    places = [(shared, x, y) for x, y in product(range(8), repeat=2) if exists(shared, x, y)]
    ready: dict[tuple[int, ...], Picture.Image] = {}
    for place, picture in zip(
        places, in_order(lambda index: tile(*index, {}), places), strict=True
    ):
        ready[place] = picture
        report_progress("Drawing", (progress[0] + len(ready) / len(places)) / progress[1])
    tile(top, 0, 0, ready)
