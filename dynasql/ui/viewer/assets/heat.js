// A triangle of spans: each cell stands above the middle of the words that it covers.

function spanPattern(map, start, end) {
  const [, name, arity] = /^(.*)\/(\d+)$/s.exec(chart.relations[map.relation].name);
  const args = Array(Number(arity)).fill("_");
  [args[map.span[0]], args[map.span[1]]] = [start, end];
  return `${name}(${args})`;
}

function heatCell(map, [start, end, marginal, count, first], { x, y, half, rise }, heat) {
  const pattern = spanPattern(map, start, end);
  const which = chart.relations[map.relation].spans.findIndex((span) => span[0] === map.span[0]);
  const numbers = marginal === null ? counted(count, "item") : `${marginalName} ${marginal}, from ${counted(count, "item")}`;
  return svg("a", { class: "cell", href: address(items[first]), "data-span": `${which}:${start}:${end}`, onclick: () => searchFor(pattern) },
    svg("title", {}, `${pattern}\n${numbers}\nfirst: ${items[first].text}`),
    svg("path", { d: diamond(x, y, half, rise), style: `--heat:${(8 + 92 * heat).toFixed(1)}%` }),
    half > 22 && svg("text", { x, y, class: heat > 0.55 ? "hot" : null },
      marginal === null ? String(count) : marginal.toFixed(2)));
}

const diamond = (x, y, half, rise) => `M${x - half} ${y}l${half} ${-rise}l${half} ${rise}l${-half} ${rise}z`;

function drawHeat(chosen) {
  const map = chart.maps[chosen];
  if (!map) return;
  const fitsWords = chart.words.length <= 125 && chart.relations[map.relation].spans.length === 1;
  const words = fitsWords ? chart.words : [];
  const positions = [...new Set([...map.positions, ...words.flatMap(([start, end]) => [start, end])])].sort((a, b) => a - b);
  const place = new Map(positions.map((position, n) => [position, n]));
  const size = Math.max(1, positions.length - 1);
  const half = Math.max(5, Math.min(34, 310 / size)), rise = half * (half > 22 ? 0.56 : 0.8);
  const lowest = map.cells.some(([start, end]) => start === end) ? 0 : 1;
  const margin = Math.max(half, 36), base = (size - lowest + 2) * rise + 2;
  const at = (i, k) => ({ x: margin + (i + k) * half, y: base - (k - i - lowest + 1) * rise, half, rise });

  const byMarginal = map.cells.every((cell) => cell[2] !== null);
  const amount = (cell) => Math.abs(byMarginal ? cell[2] : cell[3]);
  const most = byMarginal ? 1 : Math.max(...map.cells.map(amount));
  const grid = positions.flatMap((_, i) => positions.slice(i + lowest).map((_, n) => {
    const { x, y } = at(i, i + lowest + n);
    return diamond(x, y, half, rise);
  }));
  const cells = map.cells.map((cell) =>
    heatCell(map, cell, at(place.get(cell[0]), place.get(cell[1])), Math.min(1, amount(cell) / most)));

  const widest = Math.max(0, ...words.map((word) => textWidth(clipped(word[2], 14), `12px ${fontOf("--sans")}`)));
  const slants = widest > 2 * half - 4;
  const ticks = positions.map((position, n) => n % Math.ceil(11 / half) === 0 &&
    svg("text", { class: "tick", x: margin + 2 * n * half, y: base + 7 }, String(position)));
  const labels = words.map(([start, end, text]) => {
    const { x } = at(place.get(start), place.get(end)), y = base + 21;
    const transform = slants ? `rotate(-45 ${x} ${y})` : null;
    return svg("text", { class: slants ? "word slanted" : "word", x, y, transform }, clipped(text, 14));
  });
  const width = 2 * (margin + size * half), height = base + (slants ? 28 + widest * 0.72 : words.length ? 32 : 16);
  const names = chart.maps.map((each) => spanPattern(each, "I", "K"));
  const measure = !byMarginal ? "number of items" : chart.isBest ? "greatest max-marginal" : "sum of marginals";
  fill("heat",
    html("h2", {}, "Spans", html("small", {}, names.length > 1 ? "" : names[0]),
      switcher(names, chosen, drawHeat),
      html("span", { class: "legend" }, `${measure}  0`, html("i", {}), byMarginal && !chart.isBest ? "1+" : grouped(most))),
    html("div", { class: "canvas" },
      svg("svg", { viewBox: `0 0 ${width} ${height}`, style: `width:100%;max-width:${width}px;min-width:${width * 0.7}px` },
        svg("path", { class: "grid", d: grid.join("") }), cells, ticks, labels)));
  markCurrent();
}
