// The data, what the reader has chosen, and helpers that every part of the page uses.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const state = { ...data.start, day: 0, layer: 0 };

// Where each level stands in a station's quantiles[day][variable].
const [Q05, Q25, MEDIAN, Q75, Q95] = [0, 1, 2, 3, 4];
const FLAG = "⚠\uFE0E";

const byId = (id) => document.getElementById(id);
const variables = data.variables.map((variable, index) => ({ ...variable, index }));
const variableNamed = (name) => variables.find((variable) => variable.name === name);
const colourOf = (variable) => `var(--${variable.name}, var(--accent))`;
const chosenStation = () => data.stations[state.station];
const titleOf = ({ id, name }) => (name && name !== id ? `${name} (${id})` : id);

// Children that are strings become text, so a name is never read as markup.
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const unitOf = (variable) => variable.units[state.units];

function converted(variable, value) {
  const { factor, offset } = unitOf(variable);
  return value === null ? null : value * factor + offset;
}

function spelt(number, decimals) {
  return number.toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

function formatted(variable, value) {
  return value === null ? "–" : spelt(converted(variable, value), unitOf(variable).decimals);
}

function percent(chance) {
  return chance === null ? "–" : `${Math.round(100 * chance)}%`;
}

// The dates are already the station's own, so the reader's time zone must not shift them.
function calendar(isoDate, daysLater = 0) {
  const date = new Date(Date.parse(isoDate) + daysLater * 864e5);
  const [weekday, day, month] = date.toUTCString().split(/,? /);
  return { weekday, day: `${Number(day)}`, short: `${Number(day)} ${month}` };
}

function chosenDate() {
  const { weekday, short } = calendar(chosenStation().dates[state.day]);
  return `${weekday} ${short}`;
}

// A station's samples or members as [day][variable][n], with null for a missing value.
function unpacked({ limits, codes }) {
  const bytes = atob(codes);
  const count = bytes.length / (limits.length / 2);
  return data.days.map((_, day) =>
    variables.map(({ index, isAmount }) => {
      const cell = day * variables.length + index;
      const [low, high] = limits.slice(2 * cell, 2 * cell + 2);
      return Array.from({ length: count }, (_, n) => {
        const code = bytes.charCodeAt(cell * count + n);
        return code === 255 ? null : (low + ((high - low) * code) / 254) ** (isAmount ? 2 : 1);
      });
    }),
  );
}

const known = (values) => values.filter((value) => value !== null);

function extent(values) {
  const widened = ([low, high], value) => [Math.min(low, value), Math.max(high, value)];
  return values.reduce(widened, [Infinity, -Infinity]);
}

// The range of `values`, widened for those of `others` that would not squash it.
function rangeWith(values, others) {
  const [low, high] = extent(values);
  const reach = 0.6 * (high - low);
  return extent([low, high, ...others.filter((x) => x >= low - reach && x <= high + reach)]);
}

// Round numbers within a range, at most about `count` of them.
function ticks(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => (high - low) / size <= count);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) {
    found.push({ value: n * step, text: spelt(n * step, decimals) });
  }
  return found;
}

const RAMPS = {
  chance: [[240, 244, 249], [158, 200, 236], [54, 126, 204], [22, 52, 128]],
  temperature: [[69, 125, 196], [178, 212, 234], [252, 240, 200], [246, 160, 98], [200, 56, 42]],
  other: [[246, 247, 222], [160, 212, 176], [58, 156, 160], [38, 78, 130]],
};

// The colour at a share of the way along a ramp, and an ink that can be read on it.
function shade(ramp, share) {
  if (share === null) return { fill: "var(--rule)", ink: "var(--ink)" };
  const at = Math.min(Math.max(share, 0), 0.9999) * (ramp.length - 1);
  const [from, to] = ramp.slice(Math.floor(at));
  const [r, g, b] = from.map((part, n) => Math.round(part + (to[n] - part) * (at % 1)));
  return { fill: `rgb(${r},${g},${b})`, ink: 0.3 * r + 0.59 * g + 0.11 * b > 135 ? "#17212e" : "#fff" };
}
