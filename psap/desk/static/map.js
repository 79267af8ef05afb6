// The vehicle, its earlier positions and any network estimate, to scale. Map tiles go behind them if configured.
import { html, svg } from "./dom.js";

const WIDTH = 520, HEIGHT = 400, TILE = 256, EQUATOR_M = 40075017, CLOSEST_ZOOM = 19;

// Web Mercator, as a share of the world's width.
function mercator([lat, lon]) {
  const sine = Math.sin((Math.max(-85, Math.min(85, lat)) * Math.PI) / 180);
  return [lon / 360 + 0.5, 0.5 - Math.atanh(sine) / (2 * Math.PI)];
}

function view(places, estimate) {
  const worldM = EQUATOR_M * Math.cos((Math.min(85, Math.abs(places[0][0])) * Math.PI) / 180);
  const near = (place) => mercator([place[0], place[1] - 360 * Math.round((place[1] - places[0][1]) / 360)]);
  const margin = (estimate?.ellipse.semi_major_m ?? 0) / worldM;
  const [xs, ys] = [0, 1].map((axis) => places.map((place) => near(place)[axis]));
  const span = (values) => Math.max(...values) - Math.min(...values) + 2 * margin + 1e-12;
  const fit = Math.min((WIDTH - 150) / span(xs), (HEIGHT - 110) / span(ys));
  const zoom = Math.max(0, Math.min(CLOSEST_ZOOM, Math.floor(Math.log2(fit / TILE))));
  const size = TILE * 2 ** zoom;
  const corner = (values, extent) => ((Math.max(...values) + Math.min(...values)) / 2) * size - extent / 2;
  const [left, top] = [corner(xs, WIDTH), corner(ys, HEIGHT)];
  return { zoom, left, top, perMetre: size / worldM, at: (place) => [near(place)[0] * size - left, near(place)[1] * size - top] };
}

function tiles({ zoom, left, top }, template) {
  const images = [], count = 2 ** zoom;
  for (let x = Math.floor(left / TILE); x * TILE < left + WIDTH; x++) {
    for (let y = Math.max(0, Math.floor(top / TILE)); y * TILE < top + HEIGHT && y < count; y++) {
      const href = template.replace("{z}", zoom).replace("{x}", ((x % count) + count) % count).replace("{y}", y);
      images.push(svg("image", { href, x: x * TILE - left, y: y * TILE - top, width: TILE, height: TILE }));
    }
  }
  return images;
}

function gridAndScale(perMetre) {
  const power = 10 ** Math.floor(Math.log10(110 / perMetre));
  const metres = [5, 2, 1].map((n) => n * power).find((length) => length * perMetre <= 110);
  const step = metres * perMetre, grid = [];
  for (let at = 16 - 5 * step; at < 2 * WIDTH; at += step) grid.push(`M${at} ${-HEIGHT}V${2 * HEIGHT}M${-WIDTH} ${at}H${2 * WIDTH}`);
  const label = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
  return [
    svg("path", { class: "grid", d: grid.join("") }),
    svg("g", {}, svg("path", { class: "scale", d: `M16 ${HEIGHT - 14}h${step}` }), svg("text", { x: 16, y: HEIGHT - 22 }, label)),
  ];
}

function vehicle(msd, at) {
  const points = [[msd.latitude_deg, msd.longitude_deg], ...msd.earlier_positions_deg].map(at);
  const [x, y] = points[0], look = `vehicle ${msd.position_trusted ? "" : "untrusted"}`;
  return [
    svg("polyline", { class: "track", points: points.join(" ") }),
    ...points.slice(1).flatMap(([cx, cy], index) => Math.hypot(cx - x, cy - y) < 3 ? [] : [
      svg("circle", { class: "earlier", cx, cy, r: 5 }),
      svg("text", { x: cx + 9, y: cy + 17 }, index ? "before that" : "just before"),
    ]),
    msd.heading_deg === null
      ? svg("circle", { class: look, cx: x, cy: y, r: 10 })
      : svg("path", { class: look, d: "M0-19L13 14 0 7-13 14Z", transform: `translate(${x} ${y}) rotate(${msd.heading_deg})` }),
    svg("text", { x, y: y - 25, "text-anchor": "middle", "font-weight": 700 }, msd.position_trusted ? "Vehicle" : "Vehicle (not trusted)"),
  ];
}

function ellipse(estimate, { at, perMetre }) {
  const [x, y] = at([estimate.lat, estimate.lon]), { semi_major_m, semi_minor_m, bearing_deg } = estimate.ellipse;
  const [rx, ry] = [semi_minor_m, semi_major_m].map((metres) => Math.max(3, metres * perMetre));
  return [
    svg("ellipse", { class: "estimate", rx, ry, transform: `translate(${x} ${y}) rotate(${bearing_deg})` }),
    svg("text", { x, y: y + ry + 16, "text-anchor": "middle" }, "Network estimate (95 %)"),
  ];
}

export function drawMap({ msd, estimate, settings }) {
  const known = msd && msd.latitude_deg !== null;
  const places = known ? [[msd.latitude_deg, msd.longitude_deg], ...msd.earlier_positions_deg] : [];
  if (estimate) places.push([estimate.lat, estimate.lon]);
  if (!places.length) return html("p", { class: "unknown big" }, "Position unknown");
  const frame = view(places, estimate), [grid, scale] = gridAndScale(frame.perMetre);
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Map of the vehicle's position" },
    grid,
    settings.tile_url ? tiles(frame, settings.tile_url) : [],
    estimate ? ellipse(estimate, frame) : [],
    known ? vehicle(msd, frame.at) : [],
    scale,
    svg("text", { x: WIDTH - 14, y: 24, "text-anchor": "end", "font-weight": 700 }, "↑ N"),
    svg("text", { x: WIDTH - 8, y: HEIGHT - 8, "text-anchor": "end" }, settings.tile_credit),
  );
}
