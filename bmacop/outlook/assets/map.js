// The map: every station's value on the chosen day. Positions are in degrees east and south.

const chanceLayer = (label, valueAt, more) => ({
  label, valueAt, text: percent, ramp: RAMPS.chance, range: [0, 1], symbol: () => "", ...more,
});

const layers = [
  ...variables.flatMap((variable) => {
    const valueAt = (row, day) => data.stations[row].quantiles[day][variable.index][MEDIAN];
    const all = data.stations.flatMap((_, row) => data.days.map((_, day) => valueAt(row, day)));
    const median = {
      label: `${variable.label}, median`,
      valueAt,
      text: (value) => formatted(variable, value),
      symbol: () => ` ${unitOf(variable).symbol}`,
      ramp: variable.quantity === "degC" ? RAMPS.temperature : RAMPS.other,
      range: known(all).length ? extent(known(all)) : [null, null],
    };
    const wet = chanceLayer("Chance of precipitation", (row, day) => data.stations[row].wet[day]);
    return variable.name === "precip" ? [wet, median] : [median];
  }),
  ...data.events.map((event) =>
    chanceLayer(`Chance of ${event.name}`, (row, day) => event.chance[row][event.byDay ? day : 0], { event }),
  ),
];

const isPlaced = ({ latitude, longitude }) => latitude !== null && longitude !== null;
const rows = [...data.stations.keys()];
const placed = rows.filter((row) => isPlaced(data.stations[row]));
const view = { zoom: 1, east: 0, south: 0, shown: null };
const [LEAST_ZOOM, MOST_ZOOM, LEAST_DEGREES, MOST_CHIPS] = [0.25, 256, 5, 200];

function networkBounds() {
  const [west, east] = extent(placed.map((row) => data.stations[row].longitude));
  const [north, south] = extent(placed.map((row) => -data.stations[row].latitude));
  return { west, east, north, south };
}

// Pixels a degree, and the pixel of each place. The view is kept within the part that was drawn.
function projection() {
  const { clientWidth: width, clientHeight: height } = byId("map-frame");
  const { west, east, north, south } = networkBounds();
  const { stretch, box } = data.map;
  const fitted = Math.min(
    ((width - 80) * stretch) / (east - west),
    (height - 70) / (south - north),
    height / LEAST_DEGREES,
  );
  const filling = Math.max((width * stretch) / (box[1][0] - box[0][0]), height / (box[1][1] - box[0][1]));
  view.zoom = Math.min(MOST_ZOOM, Math.max(view.zoom, LEAST_ZOOM, Math.min(1, filling / fitted)));
  const down = fitted * view.zoom;
  const across = down / stretch;
  const within = (centre, half, axis) =>
    Math.min(Math.max(centre, box[0][axis] + half), box[1][axis] - half);
  view.east = within(view.east, width / 2 / across, 0);
  view.south = within(view.south, height / 2 / down, 1);
  const [left, top] = [width / 2 - view.east * across, height / 2 - view.south * down];
  const pixel = ({ longitude, latitude }) => [left + longitude * across, top - latitude * down];
  const shows = ([x, y]) => x > 0 && x < width && y > 0 && y < height;
  return { across, down, left, top, pixel, shows };
}

function shadeAt(row) {
  const { valueAt, ramp, range: [low, high] } = layers[state.layer];
  const value = valueAt(row, state.day);
  return shade(ramp, value === null ? null : high > low ? (value - low) / (high - low) : 0.5);
}

const hasFallback = (row) => data.stations[row].fallback[state.day].includes(1);
const textAt = (row) => layers[state.layer].text(layers[state.layer].valueAt(row, state.day));

function marker(row, [x, y], { labelled, named }) {
  const { fill, ink } = shadeAt(row);
  const half = 6 + 3.8 * Math.max(2, textAt(row).length);
  const kinds = `marker ${row === state.station ? "chosen" : hasFallback(row) ? "fallback" : ""}`;
  const shapes = labelled
    ? [
        svg("rect", { x: -half, y: -10, width: 2 * half, height: 20, rx: 10, fill }),
        svg("text", { y: 4, style: `fill: ${ink}` }, textAt(row)),
        named && svg("text", { y: 22, class: "id" }, data.stations[row].id.slice(0, 12)),
      ]
    : [svg("circle", { r: placed.length > 300 && view.zoom < 3 ? 3.5 : 5, fill })];
  const title = svg("title", {}, `${titleOf(data.stations[row])}: ${textAt(row)}`);
  return svg("g", { class: kinds, "data-row": row, transform: `translate(${x} ${y})` }, shapes, title);
}

function drawMarkers() {
  const { across, down, left, top, pixel, shows } = projection();
  byId("map").classList.toggle("zoomed", view.zoom > 1);
  byId("ground").setAttribute("transform", `matrix(${across / 100} 0 0 ${down / 100} ${left} ${top})`);
  const visible = placed
    .map((row) => ({ row, at: pixel(data.stations[row]) }))
    .filter(({ at }) => shows(at))
    .sort((a, b) => (b.row === state.station) - (a.row === state.station));
  // A station gets its value written out if there is room, and the chosen one always does.
  const named = visible.length <= 20;
  const [wide, tall] = visible.length > 150 ? [80, 60] : [46, named ? 34 : 24];
  const [labelled, dots] = [[], []];
  for (const each of visible) {
    const near = ({ at }) => Math.abs(at[0] - each.at[0]) < wide && Math.abs(at[1] - each.at[1]) < tall;
    (labelled.some(near) ? dots : labelled).push(each);
  }
  byId("markers").replaceChildren(
    ...dots.map(({ row, at }) => marker(row, at, {})),
    ...labelled.reverse().map(({ row, at }) => marker(row, at, { labelled: true, named })),
  );
}

function drawUnplaced() {
  const unplaced = rows.filter((row) => !isPlaced(data.stations[row]));
  const chips = unplaced.slice(0, MOST_CHIPS).map((row) => {
    const { fill, ink } = shadeAt(row);
    const style = `background: ${fill}; color: ${ink}`;
    const attributes = { type: "button", style, "aria-pressed": row === state.station };
    const onclick = () => choose({ station: row });
    if (row === state.station) delete attributes.style;
    const value = html("b", {}, textAt(row), hasFallback(row) && ` ${FLAG}`);
    return html("button", { ...attributes, onclick }, `${data.stations[row].id} `, value);
  });
  const more = unplaced.length > MOST_CHIPS ? ` (search finds all ${unplaced.length})` : "";
  const heading = html("p", {}, `Stations without coordinates${more}`);
  byId("unplaced").replaceChildren(...(chips.length ? [heading, ...chips] : []));
}

function drawMap() {
  const { text, symbol, ramp, range, event } = layers[state.layer];
  const byDay = !event || event.byDay;
  byId("layer").value = state.layer;
  byId("map-day").textContent = byDay ? chosenDate() : "All days";
  byId("earlier").disabled = !byDay || state.day === 0;
  byId("later").disabled = !byDay || state.day === data.days.length - 1;
  const style = `background: linear-gradient(to right, ${ramp.map((rgb) => `rgb(${rgb})`)})`;
  const scale = html("span", {}, text(range[0]), html("i", { class: "ramp", style }), text(range[1]) + symbol());
  const fallback = html("span", {}, html("i", { class: "dashed" }), "Has a fallback");
  byId("map-key").replaceChildren(scale, placed.some(hasFallback) ? fallback : "");
  drawUnplaced();
  if (!data.map) return;
  const station = chosenStation();
  if (view.shown !== station && isPlaced(station)) {
    const { pixel, shows } = projection();
    if (!shows(pixel(station))) Object.assign(view, { east: station.longitude, south: -station.latitude });
  }
  view.shown = station;
  drawMarkers();
}

function zoomBy(factor) {
  const station = chosenStation();
  if (factor > 1 && view.zoom === 1 && isPlaced(station)) {
    Object.assign(view, { east: station.longitude, south: -station.latitude });
  }
  view.zoom *= factor;
  if (view.zoom <= 1) centreOnNetwork();
  drawMarkers();
}

function centreOnNetwork() {
  const { west, east, north, south } = networkBounds();
  Object.assign(view, { east: (west + east) / 2, south: (north + south) / 2 });
}

// The marker under the pointer, or else the nearest within a finger's width.
function chooseAt(event) {
  const hit = document.elementFromPoint(event.clientX, event.clientY)?.closest(".marker");
  if (hit) return choose({ station: Number(hit.dataset.row) });
  const { left, top } = byId("map").getBoundingClientRect();
  const { pixel } = projection();
  const distances = placed.map((row) => {
    const [x, y] = pixel(data.stations[row]);
    return Math.hypot(left + x - event.clientX, top + y - event.clientY);
  });
  const [nearest] = extent(distances);
  if (nearest < 30) choose({ station: placed[distances.indexOf(nearest)] });
}

function followPointer(map) {
  let drag = null;
  map.addEventListener("pointerdown", ({ clientX: x, clientY: y, pointerId }) => {
    drag = { x, y, east: view.east, south: view.south, moved: false, ...projection() };
    map.setPointerCapture(pointerId);
  });
  map.addEventListener("pointermove", ({ clientX, clientY }) => {
    if (!drag) return;
    const [right, below] = [clientX - drag.x, clientY - drag.y];
    drag.moved ||= Math.hypot(right, below) > 6;
    if (!drag.moved) return;
    Object.assign(view, { east: drag.east - right / drag.across, south: drag.south - below / drag.down });
    drawMarkers();
  });
  map.addEventListener("pointerup", (event) => {
    if (drag && !drag.moved) chooseAt(event);
    drag = null;
  });
  map.addEventListener("pointercancel", () => (drag = null));
}

function setUpMap() {
  byId("layer").append(...layers.map(({ label }, value) => html("option", { value }, label)));
  byId("layer").addEventListener("change", ({ target }) => choose({ layer: Number(target.value) }));
  byId("earlier").addEventListener("click", () => choose({ day: state.day - 1 }));
  byId("later").addEventListener("click", () => choose({ day: state.day + 1 }));
  byId("map-frame").hidden = !data.map;
  if (!data.map) return;
  // The land is filled over its outline, which hides the seams at the 180th meridian.
  const paths = Object.entries({ coast: data.map.paths.land, ...data.map.paths });
  const ground = svg("g", { id: "ground" }, paths.map(([name, d]) => svg("path", { class: name, d })));
  byId("map").append(ground, svg("g", { id: "markers" }));
  byId("zoom-in").addEventListener("click", () => zoomBy(2));
  byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
  centreOnNetwork();
  followPointer(byId("map"));
}
