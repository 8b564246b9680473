// Glyphs come from the server as pictures of each slice: coarse while it moves, fine at rest.
import { oneAtATime, request } from "./api.js";
import { tiles } from "./cameras.js";
import { complain } from "./messages.js";
import { emit, on, setLook, store } from "./store.js";

const REST = 200; // ms
let pictures = [];
let changed = 0;
let timer = null;

const sliceKey = ({ axis, index, right }) => {
  const { glyphs, glyph_color, order } = store.look;
  return JSON.stringify([axis, index, right, glyphs, glyph_color, order, store.overview.fit]);
};
const frameKey = (tile) =>
  JSON.stringify([sliceKey(tile), tile.center, tile.pixel, tile.rect, store.look.detail]);

async function fetchPicture(tile, isFine) {
  const { glyphs: kind, glyph_color: color, detail, order } = store.look;
  const keys = { slice: sliceKey(tile), frame: frameKey(tile) };
  const scale = isFine ? Math.min(2, 4096 / Math.max(...tile.rect.slice(2))) : 0.75;
  const size = tile.rect.slice(2).map((side) => Math.ceil(side * scale));
  const { center, right, up } = tile;
  const frame = { center, right, up, size, pixel: tile.pixel / scale };
  const response = await request("glyphs", {
    kind,
    color,
    order,
    detail: isFine ? detail : 1,
    ...frame,
  });
  return { ...keys, ...frame, isFine, bitmap: await createImageBitmap(await response.blob()) };
}

const follow = oneAtATime(async () => {
  const shown = () => (store.look.glyphs ? tiles().filter(({ isSlice }) => isSlice) : []);
  try {
    for (let n = 0; n < shown().length; n++) {
      const tile = shown()[n];
      const isFine = performance.now() - changed >= REST;
      if (pictures[n]?.frame === frameKey(tile) && (pictures[n].isFine || !isFine)) continue;
      const picture = await fetchPicture(tile, isFine);
      pictures[n]?.bitmap.close();
      pictures[n] = picture;
      emit("paint");
    }
  } catch (error) {
    complain(error);
    pictures = [];
    setLook({ glyphs: null });
  }
});

export function paintGlyphs(pen, tile, number) {
  if (!store.look.glyphs || !tile.isSlice) return;
  pen.fillStyle = "#000a";
  pen.fillRect(...tile.rect);
  const picture = pictures[number];
  if (picture?.slice !== sliceKey(tile)) return;
  const [x, y] = tile.toScreen(picture.center);
  const [width, height] = picture.size.map((side) => (side * picture.pixel) / tile.pixel);
  pen.drawImage(picture.bitmap, x - width / 2, y - height / 2, width, height);
}

export function watchGlyphs() {
  on("look overview", () => {
    changed = performance.now();
    clearTimeout(timer);
    timer = setTimeout(follow, REST + 10);
    follow();
  });
  follow();
}
