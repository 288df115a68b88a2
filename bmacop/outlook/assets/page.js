// Puts the page together: the station's days, the tables, the search, and what a choice redraws.

const [MOST_MATCHES, LEAST_WIDTH] = [50, 150];

function drawAge() {
  const hours = Math.max(0, Math.floor((Date.now() - Date.parse(data.startTime)) / 36e5));
  const age = hours < 72 ? `${hours} h` : `${Math.floor(hours / 24).toLocaleString("en")} days`;
  byId("age").textContent = `${age} old`;
  byId("overdue").textContent = `This forecast is ${age} old. A newer run was due by now.`;
  byId("overdue").hidden = Date.now() <= Date.parse(data.overdueAt);
}

function drawStation() {
  const station = chosenStation();
  const east = (((station.longitude % 360) + 540) % 360) - 180;
  const degrees = (value, sides) => `${Math.abs(value).toFixed(2)}°${sides[Number(value < 0)]}`;
  const facts = [
    isPlaced(station) && `${degrees(station.latitude, "NS")} ${degrees(east, "EW")}`,
    station.elevation !== null &&
      (state.units === "us" ? `${Math.round(station.elevation / 0.3048)} ft` : `${station.elevation} m`),
    station.timing,
  ];
  byId("station-name").textContent = titleOf(station);
  byId("station-facts").replaceChildren(...facts.filter(Boolean).map((fact) => html("span", {}, fact)));
  byId("notes").replaceChildren(...station.notes.map((note) => html("li", {}, `${FLAG} ${note}`)));
}

function drawDays() {
  const station = chosenStation();
  const extremes = [variableNamed("tmax"), variableNamed("tmin")].filter(Boolean);
  const cards = station.dates.map((date, day) => {
    const values = (extremes.length ? extremes : [variables[0]]).map((variable) => {
      const median = station.quantiles[day][variable.index][MEDIAN];
      const symbol = variable.quantity === "degC" ? "°" : ` ${unitOf(variable).symbol}`;
      const attributes = { style: `color: ${colourOf(variable)}`, title: variable.label };
      return html("span", attributes, formatted(variable, median), median !== null && symbol);
    });
    const flag = station.fallback[day].includes(1) && html("span", { class: "flag", title: "Has a fallback" }, FLAG);
    const wet = { class: "wet", title: "Chance of precipitation" };
    return html(
      "button",
      { type: "button", id: `day-${day}`, "aria-pressed": day === state.day, onclick: () => choose({ day }) },
      html("b", {}, calendar(date).weekday, flag),
      html("small", {}, calendar(date).short),
      html("span", { class: "values" }, values),
      variableNamed("precip") && html("span", wet, `☂\uFE0E ${percent(station.wet[day])}`),
    );
  });
  const strip = byId("days");
  strip.replaceChildren(...cards);
  const { offsetLeft, offsetWidth } = cards[state.day];
  strip.scrollLeft = Math.min(offsetLeft, Math.max(strip.scrollLeft, offsetLeft + offsetWidth - strip.clientWidth));
}

function drawEvents() {
  byId("events").hidden = !data.events.length;
  const dates = chosenStation().dates.map((date) => calendar(date));
  const heads = dates.map(({ weekday, day }) => html("th", {}, weekday, html("small", {}, day)));
  const lines = data.events.flatMap((event) => {
    const layer = layers.findIndex((each) => each.event === event);
    const cells = event.chance[state.station].map((chance, day) => {
      const { fill, ink } = shade(RAMPS.chance, chance);
      const button = {
        type: "button",
        id: `event-${layer}-${day}`,
        title: "Show on the map",
        class: layer === state.layer && (!event.byDay || day === state.day) ? "chosen" : "",
        style: `background: ${fill}; color: ${ink}`,
        onclick: () => choose(event.byDay ? { layer, day } : { layer }),
      };
      const overAll = chance === null ? "A forecast is missing" : `${percent(chance)} over all these days`;
      const text = event.byDay ? percent(chance) : html("span", {}, overAll);
      return html("td", { colspan: event.byDay ? 1 : dates.length }, html("button", button, text));
    });
    const meaning = html("small", {}, event.text, !event.byStation && ", for the whole network");
    const title = html("th", { colspan: dates.length }, html("div", {}, html("b", {}, event.name), " ", meaning));
    return [html("tr", {}, title), html("tr", {}, cells)];
  });
  byId("event-table").replaceChildren(html("tr", {}, heads), ...lines);
}

// The table's first column is in the page already.
function drawWeights() {
  if (!data.ensembles.length) return;
  byId("sources").hidden = false;
  byId("sources-day").textContent = `at ${chosenStation().id}, ${chosenDate()}`;
  const [head, ...lines] = byId("ensemble-table").rows;
  const refill = (line, cells) => line.replaceChildren(line.cells[0], ...cells);
  refill(head, variables.map(({ label }) => html("th", {}, label)));
  data.ensembles.forEach(({ weight }, n) => {
    refill(lines[n], weight[state.station][state.day].map((share) => html("td", {}, percent(share))));
  });
}

function draw() {
  if (innerWidth < LEAST_WIDTH) return; // As in a frame that is not on show yet.
  const station = chosenStation();
  const members = unpacked(station.members);
  const focused = document.activeElement?.id;
  for (const button of byId("units").children) button.setAttribute("aria-pressed", button.value === state.units);
  drawAge();
  drawStation();
  drawDays();
  drawMeteogram(members);
  drawEvents();
  drawWeights();
  drawMap();
  drawJoint(unpacked(station.samples)[state.day], members[state.day]);
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

// The address keeps the station and the units, so that a bookmark outlasts the edition.
function choose(changes) {
  Object.assign(state, changes);
  history.replaceState(null, "", `#${new URLSearchParams({ station: chosenStation().id, units: state.units })}`);
  draw();
}

function followAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const row = data.stations.findIndex(({ id }) => id === asked.get("station"));
  if (row >= 0) state.station = row;
  if (["metric", "us"].includes(asked.get("units"))) state.units = asked.get("units");
  draw();
}

function setUpSearch() {
  const [input, list] = [byId("search"), byId("matches")];
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const titles = data.stations.map((station) => plain(titleOf(station)));
  let [matches, active] = [[], 0];

  const show = (open) => {
    list.hidden = !open;
    input.setAttribute("aria-expanded", open);
  };
  const pick = (row) => {
    input.value = "";
    input.blur();
    choose({ station: row });
  };
  const drawMatches = () => {
    const items = matches.slice(0, MOST_MATCHES).map((row, n) => {
      const attributes = { role: "option", "aria-selected": n === active, onclick: () => pick(row) };
      return html("li", attributes, titleOf(data.stations[row]));
    });
    const rest = matches.length - items.length;
    if (rest || !items.length) items.push(html("li", {}, rest ? `${rest} more; keep typing` : "No such station"));
    list.replaceChildren(...items);
    show(true);
    items[active].scrollIntoView({ block: "nearest" });
  };
  const search = () => {
    const typed = plain(input.value).trim();
    const isExact = (row) => plain(data.stations[row].id) === typed;
    matches = rows.filter((row) => typed.split(/\s+/).every((word) => titles[row].includes(word)));
    matches.sort((a, b) => isExact(b) - isExact(a));
    active = 0;
    drawMatches();
  };

  input.addEventListener("input", search);
  input.addEventListener("focus", search);
  input.addEventListener("blur", () => show(false));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // Keeps the list open for the click.
  input.addEventListener("keydown", (event) => {
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const count = Math.min(matches.length, MOST_MATCHES);
    if (event.key === "Escape") input.blur();
    else if (event.key === "Enter" && count) pick(matches[active]);
    else if (move && count) {
      event.preventDefault();
      active = (active + move + count) % count;
      drawMatches();
    }
  });
}

setUpMap();
setUpSearch();
for (const button of byId("units").children) button.addEventListener("click", () => choose({ units: button.value }));
addEventListener("hashchange", followAddress);
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
setInterval(drawAge, 60_000);
followAddress();
