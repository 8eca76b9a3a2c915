// Pages through the runs, downloads them, and plots any two columns. Users' text only ever
// becomes text nodes.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const PAGE = 25;
const LONGEST_NUMBER = 24;
const COLOURS = { done: "#0072b2", earlier: "#8a939b", new: "#009e73", pending: "#e69f00", failed: "#000", suspect: "#d55e00" };

function make(name, ...children) {
  const element = document.createElement(name);
  element.append(...children);
  return element;
}

function styled(className, element) {
  return Object.assign(element, { className });
}

const number = (value) => value.toLocaleString("en");

function download() {
  // The mark at the start tells a spreadsheet that this is UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", data.csv], { type: "text/csv" }));
  const link = make("a", data.groups.length > 1 ? "Download all runs as CSV" : "Download as CSV");
  return Object.assign(link, { href, download: "runs.csv" });
}

function pagedTable(place) {
  const { columns, statuses, groups } = data;
  const rowsOf = (group) => [...statuses.keys()].filter((i) => group === "all" || statuses[i] === group);
  const option = (group) => Object.assign(make("option", `${group} (${number(rowsOf(group).length)})`), { value: group });
  const menu = make("select", ...[...groups, "all"].map(option));
  const body = make("tbody");
  const kinds = columns.map((column) => (column.cells.some((text) => text.length > LONGEST_NUMBER) ? "long" : ""));
  const cells = (name, textOf) => make("tr", ...columns.map((column, j) => styled(kinds[j], make(name, textOf(column)))));
  const head = make("thead", cells("th", (column) => column.name));
  const frame = styled("scrolls", make("div", styled("numbers runs", make("table", head, body))));
  const hint = styled("hint", make("span", "Scroll sideways for more columns."));
  const [back, next] = [make("button", "Previous"), make("button", "Next")];
  const from = Object.assign(make("input"), { type: "number", min: 1 });
  const extent = make("span");
  const pager = styled("controls", make("div", back, next, make("label", "Lines ", from), extent));
  let first = 0;

  function show(row) {
    const rows = rowsOf(menu.value);
    first = Math.max(0, Math.min(Math.floor(row) || 0, rows.length - 1));
    const stop = Math.min(first + PAGE, rows.length);
    const line = (i) => cells("td", (column) => column.cells[i]);
    body.replaceChildren(...rows.slice(first, stop).map((i) => styled(groups.length > 1 ? statuses[i] : "", line(i))));
    from.value = first + 1;
    extent.textContent = `to ${number(stop)} of ${number(rows.length)}`;
    back.disabled = first === 0;
    next.disabled = stop === rows.length;
    pager.style.display = rows.length > PAGE ? "" : "none";
    hint.hidden = frame.scrollWidth <= frame.clientWidth;
  }

  menu.value = data.opening ?? "all";
  menu.addEventListener("change", () => show(0));
  back.addEventListener("click", () => show(first - PAGE));
  next.addEventListener("click", () => show(first + PAGE));
  from.addEventListener("change", () => show(from.value - 1));
  const choice = groups.length > 1 ? [make("label", "Show ", menu)] : [];
  place.append(styled("controls", make("div", ...choice, download(), hint)), frame, pager);
  show(0);
}

// An axis has each run's place from 0 to 1000 or null, and ticks as [place, text]. Returns the runs
// that have a place on both.
function draw(canvas, x, y, room) {
  const pen = canvas.getContext("2d");
  const font = "13px system-ui, sans-serif";
  pen.font = font;
  const widest = (axis) => Math.max(...axis.ticks.map(([, text]) => pen.measureText(text).width));
  const left = Math.max(widest(y) + 12, 30);
  const [top, width] = [8, room - left - 16];
  const height = Math.max(0.8 * width, 220);
  const turned = (widest(x) + 12) * x.ticks.filter(([, text]) => text).length > width || widest(x) > 60;
  const whole = top + height + (turned ? widest(x) + 14 : 28);
  const atX = (place) => left + 8 + (place / 1000) * (width - 16);
  const atY = (place) => top + height - 8 - (place / 1000) * (height - 16);
  Object.assign(canvas, { width: 2 * room, height: 2 * whole });
  canvas.style.width = `${room}px`;
  pen.scale(2, 2);
  Object.assign(pen, { font, textBaseline: "middle" });
  for (const [place, text] of y.ticks) {
    pen.fillStyle = "#e6eaed";
    pen.fillRect(left, atY(place), width, 1);
    Object.assign(pen, { fillStyle: "#1b2127", textAlign: "right" });
    pen.fillText(text, left - 6, atY(place));
  }
  for (const [place, text] of x.ticks) {
    pen.fillStyle = "#e6eaed";
    pen.fillRect(atX(place), top, 1, height);
    pen.save();
    pen.translate(atX(place), top + height + (turned ? 6 : 14));
    pen.rotate(turned ? -Math.PI / 2 : 0);
    Object.assign(pen, { fillStyle: "#1b2127", textAlign: turned ? "right" : "center" });
    pen.fillText(text, 0, 0);
    pen.restore();
  }
  pen.strokeStyle = "#9aa4ad";
  pen.strokeRect(left, top, width, height);
  const drawn = [...x.places.keys()].filter((i) => x.places[i] !== null && y.places[i] !== null);
  const radius = Math.max(1.2, Math.min(4, 50 / Math.sqrt(drawn.length)));
  for (const i of drawn) {
    pen.fillStyle = COLOURS[data.groups.length > 1 ? data.statuses[i] : "done"];
    pen.beginPath();
    pen.arc(atX(x.places[i]), atY(y.places[i]), radius, 0, 2 * Math.PI);
    pen.fill();
  }
  return drawn;
}

function anyPair(place) {
  const plotted = data.columns.filter((column) => column.axis);
  if (plotted.length < 2 || (plotted.length === 2 && !document.querySelector(".wide"))) return;
  const canvas = Object.assign(make("canvas"), { role: "img" });
  const caption = make("figcaption");
  const menu = () => make("select", ...plotted.map((column) => make("option", column.name)));
  const [up, across] = [menu(), menu()];

  function redraw() {
    const [x, y] = [plotted[across.selectedIndex], plotted[up.selectedIndex]];
    const drawn = draw(canvas, x.axis, y.axis, Math.min(place.clientWidth || 560, 560));
    const lacking = data.statuses.length - drawn.length;
    const names = `Up: ${y.name}${y.axis.note}. Across: ${x.name}${x.axis.note}.`;
    canvas.setAttribute("aria-label", names);
    caption.replaceChildren(names);
    for (const group of data.groups.length > 1 ? data.groups : []) {
      if (!drawn.some((i) => data.statuses[i] === group)) continue;
      const dot = make("span", " \u25cf\u00a0");
      dot.style.color = COLOURS[group];
      caption.append(dot, group);
    }
    if (lacking) caption.append(make("br"), `Left out: ${number(lacking)} of the runs, which lack one of these values.`);
  }

  up.selectedIndex = Math.max(1, plotted.findLastIndex((column) => column.axis.ticks.length > 1));
  place.addEventListener("change", redraw);
  addEventListener("resize", redraw);
  const labels = [make("label", "Up ", up), make("label", "Across ", across)];
  place.append(make("p", "Choose any pair to plot."), styled("controls", make("div", ...labels)), make("figure", canvas, caption));
  document.body.classList.add("any-pair");
  redraw();
}

if (data) {
  pagedTable(document.getElementById("paged"));
  anyPair(document.getElementById("any-pair"));
  document.body.classList.add("scripted");
}
