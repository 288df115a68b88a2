// The meteogram: a panel for each kind of quantity, over the past days and the coming ones.

const panels = [...new Set(variables.map(({ quantity }) => quantity))].map((quantity) =>
  variables.filter((variable) => variable.quantity === quantity),
);

// Days are counted along the time axis, on which data.days are those with a forecast.
function timeAxis(width) {
  const [left, right] = [40, width - 2];
  const first = width < 500 ? Math.min(3, data.days[0]) : 0;
  const step = (right - left) / (data.axisDays - first);
  const all = Array.from({ length: data.axisDays - first }, (_, n) => first + n);
  return { width, left, right, step, all, x: (day) => left + (day - first + 0.5) * step };
}

// Splits points into stretches of days in a row, so that no line bridges a gap.
function stretches(points) {
  const found = [];
  for (const point of points) {
    if (found.at(-1)?.at(-1).day === point.day - 1) found.at(-1).push(point);
    else found.push([point]);
  }
  return found;
}

// A variable's numbers at the chosen station, in the units on show.
function seriesOf(variable, axis, members) {
  const { quantiles, observed } = chosenStation();
  const convert = (value) => converted(variable, value);
  const forecast = data.days.map((day, n) => ({
    day,
    levels: quantiles[n][variable.index].map(convert),
    members: known(members[n][variable.index]).map(convert),
  }));
  const reports = axis.all.map((day) => {
    const value = observed[variable.index][day];
    const isBound = variable.censoredBelow !== null && value <= variable.censoredBelow;
    return { day, value: convert(value), isBound };
  });
  return {
    variable,
    forecast: forecast.filter(({ levels }) => levels[MEDIAN] !== null),
    observed: reports.filter(({ value }) => value !== null),
  };
}

function valueRange(series) {
  const { variable } = series[0];
  const days = series.flatMap(({ forecast }) => forecast);
  const values = series.flatMap(({ observed }) => observed.map(({ value }) => value));
  values.push(...days.flatMap(({ levels }) => levels), ...(variable.fromZero ? [0] : []));
  if (!values.length) return [0, 1];
  const [low, high] = rangeWith(values, days.flatMap(({ members }) => members));
  const margin = Math.max(0.07 * (high - low), 0.5 * unitOf(variable).factor);
  return [variable.fromZero ? 0 : low - margin, high + margin];
}

function marksOf({ variable, forecast, observed }, axis, y, [low, high]) {
  const line = (points) => `M${points.map((point) => point.map((n) => n.toFixed(1))).join("L")}`;
  // A stretch reaches a little beyond its ends, so that a lone day shows as a box.
  const along = (days, level) => {
    const points = days.map(({ day, levels }) => [axis.x(day), y(levels[level])]);
    const [first, last, reach] = [points[0], points.at(-1), 0.32 * axis.step];
    return [[first[0] - reach, first[1]], ...points, [last[0] + reach, last[1]]];
  };
  const band = (days, from, to) => `${line([...along(days, from), ...along(days, to).reverse()])}Z`;
  const bands = (variable.isAmount ? forecast.map((day) => [day]) : stretches(forecast)).flatMap((days) => [
    svg("path", { class: "outer", d: band(days, Q05, Q95) }),
    svg("path", { class: "inner", d: band(days, Q25, Q75) }),
    svg("path", { class: "median", d: line(along(days, MEDIAN)) }),
  ]);
  const dots = forecast.flatMap(({ day, members }) =>
    members.map((value, n) => {
      const x = axis.x(day) + ((n + 0.5) / members.length - 0.5) * Math.min(0.5 * axis.step, 30);
      return value < low || value > high ? "" : `${line([[x, y(value)]])}h0`;
    }),
  );
  const traces = (variable.isAmount ? [] : stretches(observed)).map((days) =>
    svg("path", { class: "trace", d: line(days.map(({ day, value }) => [axis.x(day), y(value)])) }),
  );
  const reports = observed.map(({ day, value, isBound }) => {
    const { decimals, symbol } = unitOf(variable);
    const title = svg("title", {}, `Observed: ${isBound ? "at most " : ""}${spelt(value, decimals)} ${symbol}`);
    return svg("circle", { class: `observed ${isBound ? "bound" : ""}`, cx: axis.x(day), cy: y(value), r: axis.step < 20 ? 3 : 4 }, title);
  });
  const members = svg("path", { class: "member", d: dots.join(""), "stroke-width": axis.step < 30 ? 1.7 : 2.6 });
  return svg("g", { style: `color: ${colourOf(variable)}` }, bands, members, traces, reports);
}

// The chosen day's numbers, which also name the panel's colours.
function readout({ variable, forecast }, [low, high]) {
  const station = chosenStation();
  const levels = station.quantiles[state.day][variable.index];
  const [least, median, most] = [Q05, MEDIAN, Q95].map((level) => formatted(variable, levels[level]));
  const members = forecast.flatMap((day) => day.members);
  const hidden = members.filter((value) => value < low || value > high).length;
  const name = { style: `color: ${colourOf(variable)}`, title: variable.description };
  return html(
    "span",
    {},
    html("b", name, `${variable.label} ${levels[MEDIAN] === null ? "" : `${median} ${unitOf(variable).symbol}`}`),
    levels[MEDIAN] === null ? "has no forecast" : ` (${least} to ${most})`,
    variable.name === "precip" && levels[MEDIAN] !== null && `, chance ${percent(station.wet[state.day])}`,
    station.fallback[state.day][variable.index] && html("span", { class: "flag" }, ` ${FLAG} fallback`),
    hidden > members.length / 4 && ` · ${hidden < members.length ? "many " : ""}raw members are off the scale`,
  );
}

function dateLabels(axis, y) {
  const every = Math.ceil(26 / axis.step);
  const { firstDate, dates } = chosenStation();
  return axis.all
    .filter((day) => (day - data.days[0]) % every === 0)
    .map((day) => {
      const n = data.days.indexOf(day);
      const date = n < 0 ? calendar(firstDate, day) : calendar(dates[n]);
      const text = axis.step > 48 ? `${date.weekday} ${date.day}` : date.day;
      return svg("text", { x: axis.x(day), y, "text-anchor": "middle" }, text);
    });
}

function panel(group, axis, members) {
  const series = group.map((variable) => seriesOf(variable, axis, members));
  const range = valueRange(series);
  const [top, bottom] = [4, group.length > 1 ? 150 : 76];
  const y = (value) => bottom - ((value - range[0]) / (range[1] - range[0])) * (bottom - top);
  const grid = ticks(...range, group.length > 1 ? 6 : 4).flatMap(({ value, text }) => [
    svg("line", { class: "grid", x1: axis.left, x2: axis.right, y1: y(value), y2: y(value) }),
    svg("text", { x: axis.left - 6, y: y(value) + 4, "text-anchor": "end" }, text),
  ]);
  const edge = (day) => axis.x(day) - axis.step / 2;
  const flags = data.days
    .filter((_, n) => group.some(({ index }) => chosenStation().fallback[n][index]))
    .map((day) => svg("text", { class: "flag", x: axis.x(day), y: 11, "text-anchor": "middle" }, FLAG));
  const onclick = ({ clientX, currentTarget }) => {
    const x = clientX - currentTarget.getBoundingClientRect().left;
    const day = data.days.findIndex((each) => Math.abs(axis.x(each) - x) <= axis.step / 2);
    if (day >= 0) choose({ day });
  };
  const label = group.map(({ description }) => description).join(", ");
  const picture = svg(
    "svg",
    { height: bottom + 18, role: "img", "aria-label": label, onclick },
    svg("rect", { class: "chosen", x: edge(data.days[state.day]), width: axis.step, height: bottom + 18, rx: 4 }),
    grid,
    svg("line", { class: "start", x1: edge(data.days[0]), x2: edge(data.days[0]), y1: 0, y2: bottom }),
    series.map((each) => marksOf(each, axis, y, range)),
    flags,
    dateLabels(axis, bottom + 15),
  );
  return [html("h3", {}, series.map((each) => readout(each, range))), picture];
}

function drawMeteogram(members) {
  const axis = timeAxis(byId("meteogram").clientWidth);
  byId("meteogram").replaceChildren(...panels.flatMap((group) => panel(group, axis, members)));
}
