// In place of a map: each area's estimate and interval, in rank order.
const UNRELIABLE_BAR = "#f3c9a8";

// Up to seven round values between the ends.
function roundTicks(low, high) {
  if (!(high > low)) return [low];
  const least = (high - low) / 6, power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= least), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, j) => (first + j) * step);
}

function addIntervals(svg, order) {
  const { estimate: values, lower, upper } = column(), isChance = indicator().chance;
  const width = Math.max(svg.clientWidth, 280), height = 380, left = 80;
  const step = (width - left) / Math.max(order.length, 1), half = Math.min(0.35 * step, 6);
  const low = isChance ? 0 : order.reduce((x, k) => Math.min(x, lower[k] ?? values[k]), Infinity);
  const high = isChance ? 1 : order.reduce((x, k) => Math.max(x, upper[k] ?? values[k]), -Infinity);
  const y = (x) => height - 40 - ((height - 55) * (x - low)) / (high - low || 1);
  const lettering = { fill: "#55606c", "font-size": 13, direction: "ltr" };
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  for (const tick of order.length ? roundTicks(low, high) : []) {
    add(svg, "rect", { x: left, y: y(tick), width: width - left, height: 1, fill: "#e3e7eb" });
    add(svg, "text", { ...lettering, x: left - 8, y: y(tick) + 5, "text-anchor": "end" }, (isChance ? wholePercent : figure)(tick));
  }
  const caption = isChance ? say("Areas, from the highest chance") : say("Areas in rank order; 95% intervals");
  add(svg, "text", { ...lettering, x: width / 2, y: height - 10, "text-anchor": "middle" }, caption);
  const dots = order.map((k, j) => {
    const x = left + (j + 0.5) * step, top = y(upper[k] ?? values[k]), bottom = y(lower[k] ?? values[k]) + 1;
    const fill = bandOf(k) === "unreliable" ? UNRELIABLE_BAR : "#9ecae1";
    drawn.outlines.set(k, `M${x - half} ${top}h${2 * half}V${bottom}h${-2 * half}z`);
    add(svg, "path", { d: drawn.outlines.get(k), fill, "data-k": k });
    return `M${x} ${y(values[k])}h0`;
  });
  add(svg, "path", { ...THIN, d: dots.join(""), stroke: "#253494", "stroke-linecap": "round", "stroke-width": 2 * Math.max(Math.min(half, 4), 1) });
}
