// Zooming and panning the map, by mouse, fingers and keys.
const MOST_ZOOM = 200, ZOOM_STEP = 1.6, PAN_STEP = 0.2;
// Around the whole map, as a share of its size.
const MARGIN = 0.01;
// An area that is searched for fills up to this share of the view, so that its neighbours show.
const FOUND_SHARE = 0.3;
// A press that moves fewer pixels is a click.
const LEAST_DRAG = 4;
// The middle of the view in the map's units; and the pointers that are down, by their ids.
const view = { x: 0, y: 0, zoom: 1, pointers: new Map(), dragged: 0 };

const between = (x, low, high) => Math.min(Math.max(x, low), high);

// The map's units in a pixel of the screen.
function pixelSize() {
  const { clientWidth, clientHeight } = byId("map"), [width, height] = level().map.size;
  return ((1 + 2 * MARGIN) * Math.max(width / (clientWidth || 1), height / (clientHeight || 1))) / view.zoom;
}

function showView() {
  const svg = byId("map"), size = level().map.size;
  svg.style.aspectRatio = Math.min(Math.max(size[0] / (size[1] || 1), 0.75), 2);
  const pixel = pixelSize(), spans = [svg.clientWidth * pixel, svg.clientHeight * pixel];
  // The country stays in sight; along a side on which all of it fits, it stays in the middle.
  const kept = (x, side) => (spans[side] >= size[side] ? size[side] / 2 : between(x, 0.45 * spans[side], size[side] - 0.45 * spans[side]));
  Object.assign(view, { x: kept(view.x, 0), y: kept(view.y, 1) });
  svg.setAttribute("viewBox", [view.x - spans[0] / 2, view.y - spans[1] / 2, ...spans].join(" "));
  svg.classList.toggle("zoomed", view.zoom > 1);
  scaleMarks(pixel, view.zoom);
}

// As a viewBox.
function wholeMap() {
  const [width, height] = level().map.size, margin = MARGIN * Math.max(width, height);
  return [-margin, -margin, width + 2 * margin, height + 2 * margin].join(" ");
}

function showAll() {
  view.zoom = 1;
  showView();
}

// The place under the `pointer` stays under it.
function zoomBy(factor, pointer) {
  const box = byId("map").getBoundingClientRect(), before = pixelSize();
  view.zoom = between(view.zoom * factor, 1, MOST_ZOOM);
  if (pointer) {
    view.x += (pointer.clientX - box.left - box.width / 2) * (before - pixelSize());
    view.y += (pointer.clientY - box.top - box.height / 2) * (before - pixelSize());
  }
  showView();
}

function panBy(rightward, downward) {
  view.x += rightward * pixelSize();
  view.y += downward * pixelSize();
  showView();
}

// Puts an area in the middle; with `zooms`, at a size that is easy to see.
function goTo(k, { zooms }) {
  if (!level().map || !drawn.outlines.get(k)) return;
  const svg = byId("map"), { left, right, top, bottom } = boxOf(drawn.outlines.get(k));
  if (zooms) {
    const share = Math.max((right - left) / svg.clientWidth, (bottom - top) / svg.clientHeight) / pixelSize();
    view.zoom = between((view.zoom * FOUND_SHARE) / share, 1, MOST_ZOOM);
  }
  Object.assign(view, { x: (left + right) / 2, y: (top + bottom) / 2 });
  showView();
}

function followPointer(event) {
  const last = view.pointers.get(event.pointerId);
  if (!last) return;
  const [other] = [...view.pointers.values()].filter((x) => x !== last);
  const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  view.dragged += apart(last, event);
  view.pointers.set(event.pointerId, event);
  if (other) zoomBy(apart(event, other) / (apart(last, other) || 1), other);
  else if (view.zoom > 1) panBy(last.clientX - event.clientX, last.clientY - event.clientY);
}

// Whether the key was one of the view's.
function moveByKey({ key, shiftKey }) {
  const { clientWidth, clientHeight } = byId("map");
  const way = shiftKey && { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[key];
  if (way) panBy(way[0] * PAN_STEP * clientWidth, way[1] * PAN_STEP * clientHeight);
  else if (key === "+" || key === "=") zoomBy(ZOOM_STEP);
  else if (key === "-") zoomBy(1 / ZOOM_STEP);
  else if (key === "0" || key === "Escape") showAll();
  else if (key === "Enter") goTo(state.area, { zooms: true });
  else return false;
  return true;
}

function listenForMoves() {
  const svg = byId("map");
  svg.addEventListener("wheel", (event) => {
    // With the whole country in view, scrolling down goes on down the page.
    if (!level().map || (view.zoom === 1 && event.deltaY >= 0)) return;
    event.preventDefault();
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : 40 * event.deltaY;
    zoomBy(ZOOM_STEP ** between(-pixels / 120, -2, 2), event);
  }, { passive: false });
  svg.addEventListener("pointerdown", (event) => {
    if (!view.pointers.size) view.dragged = 0;
    if (level().map && event.button === 0) view.pointers.set(event.pointerId, event);
  });
  // On the window, so that a drag goes on beyond the map's edge.
  addEventListener("pointermove", followPointer);
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, (event) => view.pointers.delete(event.pointerId));
  svg.addEventListener("dblclick", (event) => level().map && zoomBy(2, event));
  byId("zoom-in").onclick = () => zoomBy(ZOOM_STEP);
  byId("zoom-out").onclick = () => zoomBy(1 / ZOOM_STEP);
  byId("zoom-all").onclick = showAll;
}
