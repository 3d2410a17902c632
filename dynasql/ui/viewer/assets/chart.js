// The data, and the small parts that every panel uses. Text only ever enters as text nodes.

const byId = (id) => document.getElementById(id);
const chart = JSON.parse(byId("data").textContent);

const items = chart.items.map(([text, relation, weight, outside, marginal, count, edges, ends], id) => ({
  id, text, relation: chart.relations[relation], weight, outside, marginal, count, ends,
  edges, uses: [],
}));
for (const item of items) {
  item.edges = item.edges.map(([rule, value, share, ...tails]) => ({
    head: item, rule: chart.rules[rule], value, share, tails: tails.map((id) => items[id]),
  }));
  for (const edge of item.edges) {
    for (const tail of new Set(edge.tails)) tail.uses.push(edge);
  }
}
const hasMarginals = items.some((item) => item.marginal !== null);
const isWhole = !chart.omissions.length;
const marginalName = chart.isBest ? "max-marginal" : "marginal";

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value !== null) element.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child || child === 0) element.append(child);
  return element;
}

const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const fill = (id, ...children) => {
  byId(id).replaceChildren();
  filled(byId(id), {}, children);
};

const grouped = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;
const clipped = (text, most) => ([...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text);
const remark = (text) => html("p", { class: "remark" }, text);

function brief(number) {
  if (number === 0) return "0";
  const size = Math.abs(number);
  return size < 0.001 || size >= 1000 ? number.toExponential(1) : number.toFixed(3);
}

function bar(share) {
  const width = Math.min(1, Math.abs(share)) * 100;
  return html("span", { class: "bar" }, html("span", { style: `width:${width}%` }));
}

const address = (item) => "#" + encodeURIComponent(item.text.toWellFormed?.() ?? item.text);

function itemLink(item) {
  const kind = item.relation.computed ? "item" : "item fact";
  return html("a", { class: kind, href: address(item), title: item.text }, clipped(item.text, 200));
}

// A row of buttons, of which one is pressed.
function switcher(names, chosen, choose) {
  const buttons = names.map((name, n) =>
    html("button", { "aria-pressed": String(n === chosen), onclick: () => choose(n) }, name));
  return names.length > 1 && html("span", { class: "switcher" }, buttons);
}

// Long lists are built a page at a time.
function paged(list, size, draw) {
  const box = html("div", {});
  const add = (from) => {
    filled(box, {}, list.slice(from, from + size).map(draw));
    const left = list.length - from - size;
    if (left <= 0) return;
    const more = html("button", { class: "more" }, `Show more (${grouped(left)} left)`);
    more.onclick = () => (more.remove(), add(from + size));
    box.append(more);
  };
  add(0);
  return box;
}

const ruler = document.createElement("canvas").getContext("2d");
function textWidth(text, font) {
  ruler.font = font;
  return ruler.measureText(text).width;
}
const fontOf = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

let current = null;
function markCurrent() {
  for (const element of document.querySelectorAll(".current")) element.classList.remove("current");
  if (!current) return;
  const { id, relation, ends } = current;
  const spans = relation.spans.map((_, n) => `[data-span="${n}:${ends[2 * n]}:${ends[2 * n + 1]}"]`);
  for (const element of document.querySelectorAll([`[data-item="${id}"]`, ...spans].join())) {
    element.classList.add("current");
    // Drawn last, so that no neighbour covers its outline.
    if (element.dataset.span) element.parentNode.append(element);
  }
  chart.words.forEach(([start, end], n) => {
    const isInside = ends.length === 2 && ends[0] <= start && end <= ends[1];
    byId("sentence").children[n].classList.toggle("current", isInside);
  });
}
