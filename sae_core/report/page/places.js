// Where the polygons lie: for going to one, and for telling which the pointer is on.
const tester = document.createElement("canvas").getContext("2d");

// Of a path as boundaries.py writes it: each ring is a start, and then steps.
function boxOf(outline) {
  const box = { left: Infinity, right: -Infinity, top: Infinity, bottom: -Infinity };
  for (const ring of outline.split("z")) {
    const numbers = ring.match(/-?\d+/g) ?? [];
    for (let j = 0, x = 0, y = 0; j < numbers.length; j += 2) {
      x += Number(numbers[j]);
      y += Number(numbers[j + 1]);
      box.left = Math.min(box.left, x);
      box.right = Math.max(box.right, x);
      box.top = Math.min(box.top, y);
      box.bottom = Math.max(box.bottom, y);
    }
  }
  return box;
}

// The area and the code of what a pointer's event is on; or nothing, outside all polygons.
function pointedAt({ target, clientX, clientY }) {
  if (target.dataset.k) return { k: Number(target.dataset.k), code: target.dataset.name };
  if (target.parentNode !== drawn.group) return null;
  const { map } = level(), { x, y } = new DOMPoint(clientX, clientY).matrixTransform(target.getScreenCTM().inverse());
  map.boxes ??= map.paths.map(boxOf);
  const place = map.boxes.findIndex(({ left, right, top, bottom }, j) => left <= x && x <= right && top <= y && y <= bottom
    && tester.isPointInPath(new Path2D(map.paths[j]), x, y, "evenodd"));
  return place < 0 ? null : { k: drawn.areas[place], code: map.domains[place] };
}
