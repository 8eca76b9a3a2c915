// Pages through the runs, and plots any two columns. Users' text only ever becomes text nodes.
"use strict";
const columns = JSON.parse(document.getElementById("data").textContent);
const PAGE = 50;

function make(name, ...children) {
  const element = document.createElement(name);
  element.append(...children);
  return element;
}

function styled(className, element) {
  return Object.assign(element, { className });
}

function pagedTable(place) {
  const size = columns[0].cells.length;
  const body = make("tbody");
  const head = make("thead", make("tr", ...columns.map((column) => make("th", column.name))));
  const [back, next] = [make("button", "Previous"), make("button", "Next")];
  const from = Object.assign(make("input"), { type: "number", min: 1, max: size });
  const status = make("span");
  let first = 0;

  function show(row) {
    first = Math.max(0, Math.min(Math.floor(row) || 0, size - 1));
    const stop = Math.min(first + PAGE, size);
    body.replaceChildren();
    for (let i = first; i < stop; i++) {
      body.append(make("tr", ...columns.map((column) => make("td", column.cells[i]))));
    }
    from.value = first + 1;
    status.textContent = `to ${stop.toLocaleString("en")} of ${size.toLocaleString("en")}`;
    back.disabled = first === 0;
    next.disabled = stop === size;
  }

  back.addEventListener("click", () => show(first - PAGE));
  next.addEventListener("click", () => show(first + PAGE));
  from.addEventListener("change", () => show(from.value - 1));
  if (size > PAGE) {
    place.append(styled("controls", make("div", back, next, make("label", "Runs ", from), status)));
  }
  place.append(styled("scrolls", make("div", styled("numbers runs", make("table", head, body)))));
  show(0);
}

// Each run's place along a column, from 0 to 1 or NaN, and the ticks as [place, text].
function axis(column) {
  if (column.axis === "labels") {
    const count = column.levels.length;
    const places = new Map(column.levels.map((level, i) => [level, (i + 0.5) / count]));
    const jitter = (i) => (((i * 0.618034) % 1) - 0.5) * (0.4 / count);
    const ticks = [...places].filter((_, i) => i % Math.ceil(count / 6) === 0);
    return {
      places: column.cells.map((cell, i) => places.get(cell) + jitter(i)),
      ticks: ticks.map(([level, place]) => [place, level]),
    };
  }
  const values = column.cells.map(parseFloat).map(column.axis === "log" ? Math.log : Number);
  let [low, high] = [-1, -1];
  values.forEach((value, i) => {
    if (!Number.isFinite(value)) return;
    if (low < 0 || value < values[low]) low = i;
    if (high < 0 || value > values[high]) high = i;
  });
  const span = values[high] - values[low];
  const places = values.map((value) => (span ? (value - values[low]) / span : 0.5 + 0 * value));
  return { places, ticks: low < 0 ? [] : [low, high].map((i) => [places[i], column.cells[i]]) };
}

function draw(canvas, across, up) {
  const [left, top, width, height] = [130, 15, 450, 380];
  const [x, y] = [axis(across), axis(up)];
  const pen = canvas.getContext("2d");
  const atX = (place) => left + 8 + place * (width - 16);
  const atY = (place) => top + height - 8 - place * (height - 16);
  const short = (text) => (text.length > 14 ? `${text.slice(0, 13)}…` : text);
  canvas.width = 2 * 640;
  canvas.height = 2 * 430;
  canvas.style.width = "640px";
  canvas.setAttribute("aria-label", `${up.name} against ${across.name}`);
  pen.scale(2, 2);
  pen.strokeStyle = "#9aa4ad";
  pen.strokeRect(left, top, width, height);
  pen.font = "13px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.textAlign = "center";
  for (const [place, text] of x.ticks) pen.fillText(short(text), atX(place), top + height + 14, 75);
  pen.textAlign = "right";
  for (const [place, text] of y.ticks) pen.fillText(short(text), left - 6, atY(place));
  const size = x.places.length;
  const radius = Math.max(1.2, Math.min(4, 50 / Math.sqrt(size)));
  for (let i = size - 1; i >= 0; i--) {
    pen.fillStyle = `hsl(${275 - (220 * i) / size} 65% ${25 + (30 * i) / size}%)`;
    pen.beginPath();
    pen.arc(atX(x.places[i]), atY(y.places[i]), radius, 0, 2 * Math.PI);
    pen.fill();
  }
}

function anyPair(place) {
  const plotted = columns.filter((column) => column.axis);
  if (plotted.length < 3) return;
  const canvas = Object.assign(make("canvas"), { role: "img" });
  const menu = () => make("select", ...plotted.map((column) => make("option", column.name)));
  const [up, across] = [menu(), menu()];
  const redraw = () => draw(canvas, plotted[across.selectedIndex], plotted[up.selectedIndex]);
  up.selectedIndex = plotted.length - 1;
  place.addEventListener("change", redraw);
  const labels = [make("label", "Any pair: up ", up), make("label", "across ", across)];
  place.append(styled("controls", make("div", ...labels)), canvas);
  redraw();
}

if (columns.length) {
  pagedTable(document.getElementById("paged"));
  anyPair(document.getElementById("any-pair"));
  document.body.classList.add("scripted");
}
