// The vehicle, its earlier positions and the network's, to scale. Map tiles go behind them if configured.
import { html, svg } from "./dom.js";
import { borrowed } from "./words.js";

const WIDTH = 520;
const HEIGHT = 400;
const TILE = 256;
const EQUATOR_M = 40075017;
const CLOSEST_ZOOM = 19;
const LONGEST_SCALE = 110;

// Web Mercator, as a share of the world's width.
function mercator(latitude, longitude) {
  const sine = Math.sin((Math.max(-85, Math.min(85, latitude)) * Math.PI) / 180);
  return [longitude / 360 + 0.5, 0.5 - Math.atanh(sine) / (2 * Math.PI)];
}

// The closest view that has all the places, each with this margin.
function frameAround(places, marginM) {
  const [firstLatitude, firstLongitude] = places[0];
  const worldM = EQUATOR_M * Math.cos((Math.min(85, Math.abs(firstLatitude)) * Math.PI) / 180);
  // Places on both sides of the date line are drawn side by side.
  const project = ([latitude, longitude]) => mercator(latitude, longitude - 360 * Math.round((longitude - firstLongitude) / 360));
  const xs = places.map((place) => project(place)[0]);
  const ys = places.map((place) => project(place)[1]);
  const span = (values) => Math.max(...values) - Math.min(...values) + (2 * marginM) / worldM + 1e-12;
  const middle = (values) => (Math.max(...values) + Math.min(...values)) / 2;
  const fit = Math.min((WIDTH - 150) / span(xs), (HEIGHT - 110) / span(ys));
  const zoom = Math.max(0, Math.min(CLOSEST_ZOOM, Math.floor(Math.log2(fit / TILE))));
  const size = TILE * 2 ** zoom;
  const left = middle(xs) * size - WIDTH / 2;
  const top = middle(ys) * size - HEIGHT / 2;
  function at(place) {
    const [x, y] = project(place);
    return [x * size - left, y * size - top];
  }
  return { zoom, left, top, perMetre: size / worldM, at };
}

function tiles({ zoom, left, top }, template) {
  const images = [];
  const count = 2 ** zoom;
  for (let x = Math.floor(left / TILE); x * TILE < left + WIDTH; x++) {
    for (let y = Math.max(0, Math.floor(top / TILE)); y * TILE < top + HEIGHT && y < count; y++) {
      const href = template.replace("{z}", zoom).replace("{x}", ((x % count) + count) % count).replace("{y}", y);
      images.push(svg("image", { href, x: x * TILE - left, y: y * TILE - top, width: TILE, height: TILE }));
    }
  }
  return images;
}

function roundMetres(perMetre) {
  const power = 10 ** Math.floor(Math.log10(LONGEST_SCALE / perMetre));
  return [5 * power, 2 * power, power].find((metres) => metres * perMetre <= LONGEST_SCALE);
}

function grid({ perMetre }) {
  const step = roundMetres(perMetre) * perMetre;
  const lines = [];
  for (let at = 16 - 5 * step; at < 2 * WIDTH; at += step) {
    lines.push(`M${at} ${-HEIGHT}V${2 * HEIGHT}M${-WIDTH} ${at}H${2 * WIDTH}`);
  }
  return svg("path", { class: "grid", d: lines.join("") });
}

function scale({ perMetre }) {
  const metres = roundMetres(perMetre);
  return [
    svg("path", { class: "scale", d: `M16 ${HEIGHT - 14}h${metres * perMetre}` }),
    svg("text", { x: 16, y: HEIGHT - 22 }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`),
  ];
}

function trackOf(msd) {
  return [[msd.latitude_deg, msd.longitude_deg], ...msd.earlier_positions_deg];
}

function vehicleMarks(msd, trusted, { at }) {
  const points = trackOf(msd).map(at);
  const [x, y] = points[0];
  const marks = [svg("polyline", { class: "track", points: points.join(" ") })];
  points.slice(1).forEach(([cx, cy], index) => {
    const distance = Math.hypot(cx - x, cy - y);
    if (distance >= 3) marks.push(svg("circle", { class: "earlier", cx, cy, r: 5 }));
    if (distance >= 20) marks.push(svg("text", { x: cx + 9, y: cy + 17 }, index ? "before that" : "just before"));
  });
  const look = trusted ? "vehicle" : "vehicle untrusted";
  if (msd.heading_deg === null) {
    marks.push(svg("circle", { class: look, cx: x, cy: y, r: 10 }));
  } else {
    marks.push(svg("path", { class: look, d: "M0-19L13 14 0 7-13 14Z", transform: `translate(${x} ${y}) rotate(${msd.heading_deg})` }));
  }
  marks.push(svg("text", { x, y: y - 25, "text-anchor": "middle", "font-weight": 700 }, trusted ? "Vehicle" : "Vehicle (not trusted)"));
  return marks;
}

function networkMarks(position, estimate, { at, perMetre }) {
  const [x, y] = at([position.latitude_deg, position.longitude_deg]);
  const radiusM = position.radius_m ?? 0;
  const isEstimate = position.source === "estimate" && estimate?.lat === position.latitude_deg;
  const shape = isEstimate ? estimate.ellipse : { semi_major_m: radiusM, semi_minor_m: radiusM, bearing_deg: 0 };
  const rx = Math.max(3, shape.semi_minor_m * perMetre);
  const ry = Math.max(3, shape.semi_major_m * perMetre);
  return [
    svg("ellipse", { class: "estimate", rx, ry, transform: `translate(${x} ${y}) rotate(${shape.bearing_deg})` }),
    svg("text", { x, y: y + ry + 16, "text-anchor": "middle" }, isEstimate ? "Network estimate (95 %)" : "Network estimate"),
  ];
}

// For the newest MSD it shows the best known position, which may be an earlier MSD's.
export function drawMap(vehicle, number, settings) {
  const { readings, own_position: own, network_position: network } = vehicle;
  const isOlder = number < readings.length - 1;
  const reading = isOlder ? readings[number] : readings.findLast((each) => each.call === own?.call && each.received === own.received);
  const msd = reading?.msd.latitude_deg === null ? null : reading?.msd;
  const places = msd ? trackOf(msd) : [];
  if (network) places.push([network.latitude_deg, network.longitude_deg]);
  if (!places.length) return html("p", { class: "unknown big" }, "Position unknown");
  const frame = frameAround(places, network?.radius_m ?? 0);
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Map of the vehicle's position" },
    grid(frame),
    settings.tile_url && tiles(frame, settings.tile_url),
    network && networkMarks(network, vehicle.estimate, frame),
    msd && vehicleMarks(msd, isOlder ? msd.position_trusted : own.trusted, frame),
    scale(frame),
    svg("text", { x: 14, y: 24, "font-weight": 700 }, isOlder ? "OLDER DATA" : borrowed(msd ? reading : network)),
    svg("text", { x: WIDTH - 14, y: 24, "text-anchor": "end", "font-weight": 700 }, "↑ N"),
    svg("text", { x: WIDTH - 8, y: HEIGHT - 8, "text-anchor": "end" }, settings.tile_credit),
  );
}
