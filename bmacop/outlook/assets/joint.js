// The paper's picture of one day: each variable's histogram, and the samples of each pair below.

const HISTOGRAM_BINS = 20;

// Places values between 0 and 1. Amounts are on a square-root scale, which spreads the small ones.
function jointScale(variable, samples, members, observed) {
  const warp = (value) => (variable.isAmount ? Math.sqrt(value) : value);
  const inUnits = (values) => values.map((value) => converted(variable, value));
  const [drawn, raw, [truth]] = [samples, members, [observed]].map(inUnits);
  // The few most extreme samples would squash the rest.
  const sorted = known(drawn).sort((a, b) => a - b);
  const tail = Math.floor(sorted.length / 300);
  const [low, most] = rangeWith(known([sorted[tail], sorted.at(-1 - tail), truth]), known(raw));
  const high = Math.max(most, low + unitOf(variable).factor);
  const place = (value) =>
    value === null ? NaN : 0.06 + (0.88 * (warp(value) - warp(low))) / (warp(high) - warp(low));
  const few = ticks(low, high, 3.5);
  const marks = (few.length > 1 ? few : ticks(low, high, 6)).map(({ value, text }) => ({ at: place(value), text }));
  return { variable, marks, samples: drawn.map(place), members: raw.map(place), observed: place(truth) };
}

function drawHistogram(pen, size, { samples, members, observed }, colour) {
  const counts = Array(HISTOGRAM_BINS).fill(0);
  for (const at of samples) if (at >= 0 && at < 1) counts[Math.floor(at * HISTOGRAM_BINS)] += 1;
  const [bin, tallest] = [size / HISTOGRAM_BINS, Math.max(...counts)];
  Object.assign(pen, { fillStyle: colour("accent"), globalAlpha: 0.6 });
  counts.forEach((count, n) => pen.fillRect(n * bin, size, bin - 0.5, (-0.85 * size * count) / tallest));
  Object.assign(pen, { fillStyle: colour("ink"), globalAlpha: 0.7 });
  for (const at of members) pen.fillRect(at * size, size - 5, 1, 5);
  Object.assign(pen, { fillStyle: colour("tmax"), globalAlpha: 1 });
  pen.fillRect(observed * size - 1, 0, 2, size);
}

function drawPair(pen, size, across, up, colour) {
  const dot = (x, y, radius) => {
    pen.beginPath();
    pen.arc(x * size, (1 - y) * size, radius, 0, 2 * Math.PI);
  };
  const opacity = Math.min(0.6, 7 / Math.sqrt(across.samples.length));
  Object.assign(pen, { fillStyle: colour("accent"), globalAlpha: opacity });
  across.samples.forEach((x, n) => {
    dot(x, up.samples[n], 0.7 + size / 130);
    pen.fill();
  });
  Object.assign(pen, { strokeStyle: colour("ink"), globalAlpha: 0.8, lineWidth: 0.8 });
  across.members.forEach((x, n) => {
    dot(x, up.members[n], across.members.length > 20 ? 1.5 : 2.2);
    pen.stroke();
  });
  Object.assign(pen, { fillStyle: colour("tmax"), globalAlpha: 1, font: "bold 14px sans-serif" });
  pen.fillText("✕", across.observed * size, (1 - up.observed) * size);
}

function drawCorrelation(pen, size, value, colour) {
  Object.assign(pen, { fillStyle: colour(value > 0 ? "tmax" : "tmin"), globalAlpha: 0.5 * Math.abs(value) });
  pen.fillRect(0, 0, size, size);
  Object.assign(pen, { fillStyle: colour("ink"), globalAlpha: 1, font: `${size < 50 ? 10 : 13}px sans-serif` });
  pen.fillText(value === null ? "–" : spelt(value, 2), size / 2, size / 2);
}

function drawJoint(samples, members) {
  const station = chosenStation();
  const scales = variables
    .filter(({ index }) => known(samples[index]).length)
    .map((variable) => {
      const observed = station.observed[variable.index][data.days[state.day]];
      return jointScale(variable, samples[variable.index], members[variable.index], observed);
    });
  byId("joint").hidden = !scales.length;
  if (!scales.length) return;
  byId("joint-day").textContent = `at ${station.id}, ${chosenDate()}`;
  byId("joint-observed").hidden = scales.every(({ observed }) => Number.isNaN(observed));
  byId("sample-count").textContent = samples[0].length.toLocaleString("en");

  const canvas = byId("joint-picture");
  const [left, top, gap, width] = [46, 28, 4, canvas.clientWidth];
  const step = Math.min((width - left) / scales.length, 220);
  const [size, bottom] = [step - gap, top + step * scales.length];
  canvas.style.height = `${bottom + 14}px`;
  Object.assign(canvas, { width: width * devicePixelRatio, height: (bottom + 14) * devicePixelRatio });
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`);
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });

  scales.forEach((up, row) => {
    scales.forEach((across, column) => {
      pen.save();
      pen.translate(left + column * step, top + row * step);
      pen.beginPath();
      pen.rect(0, 0, size, size);
      pen.strokeStyle = colour("rule");
      pen.stroke();
      pen.clip();
      if (column === row) drawHistogram(pen, size, up, colour);
      else if (column < row) drawPair(pen, size, across, up, colour);
      else drawCorrelation(pen, size, station.correlation[up.variable.index][across.variable.index], colour);
      pen.restore();
    });
  });

  scales.forEach(({ variable, marks }, n) => {
    const x = left + n * step;
    Object.assign(pen, { textAlign: "center", fillStyle: colour(variable.name) || colour("ink") });
    pen.font = `bold ${size < 75 ? 9 : 11}px sans-serif`;
    pen.fillText(variable.label, x + size / 2, 7, size);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(variable.label, -(top + n * step + size / 2), 6, size);
    pen.restore();
    Object.assign(pen, { fillStyle: colour("faint"), font: "10px sans-serif" });
    pen.fillText(unitOf(variable).symbol, x + size / 2, 19);
    let free = x - gap / 2;
    for (const { at, text } of marks) {
      const [centre, half] = [x + at * size, pen.measureText(text).width / 2];
      if (centre - half < free || centre + half > x + size + gap / 2) continue;
      pen.fillText(text, centre, bottom + 5);
      free = centre + half + 4;
    }
    pen.textAlign = "right";
    for (const { at, text } of n ? marks : []) pen.fillText(text, left - 4, top + n * step + (1 - at) * size);
  });
}
