// The best derivation. Nothing here recurses, since a derivation may be very deep.

const LEVEL = 40, GAP = 8, BOX = 22;

// The nodes to draw, parents first. A node without a label hands its children to its parent.
function shapedNodes(isDeclared) {
  const standIns = [];
  for (const node of chart.tree.nodes) {
    const parent = standIns[node.parent] ?? null;
    const label = isDeclared ? node.label : node.text;
    const own = label === null ? null : { ...node, label: clipped(label, 40), parent, children: [] };
    standIns.push(own ?? parent);
    if (node.cut && (own ?? parent)) (own ?? parent).cut = true;
  }
  // Promoted children lie at different depths, so siblings are ordered by a walk of the whole.
  const below = chart.tree.nodes.map(() => []);
  chart.tree.nodes.forEach((node, n) => below[node.parent]?.push(n));
  const ordered = [], seen = new Set();
  for (const waiting = [0]; waiting.length;) {
    const n = waiting.pop(), node = standIns[n];
    if (node && !seen.has(node)) {
      seen.add(node);
      ordered.push(node);
      node.parent?.children.push(node);
    }
    waiting.push(...below[n].reverse());
  }
  return ordered;
}

// Each subtree is pushed left until, at some depth, it would touch the one before.
function packed(subtrees) {
  const outline = [], offsets = [];
  for (const { outline: own } of subtrees) {
    let offset = offsets.length ? -Infinity : 0;
    for (let d = 0; d < Math.min(own.length, outline.length); d++) {
      offset = Math.max(offset, outline[d][1] + GAP - own[d][0]);
    }
    own.forEach(([left, right], d) => (outline[d] = [outline[d]?.[0] ?? left + offset, right + offset]));
    offsets.push(offset);
  }
  const middle = (offsets[0] + offsets.at(-1)) / 2;
  subtrees.forEach((subtree, n) => (subtree.offset = offsets[n] - middle));
  return outline.map(([left, right]) => [left - middle, right - middle]);
}

function layOut(nodes, font) {
  for (const node of [...nodes].reverse()) {
    node.width = textWidth(node.label, font) + 14;
    node.outline = [[-node.width / 2, node.width / 2], ...packed(node.children)];
    for (const child of node.children) child.outline = null;
  }
  const outline = packed(nodes.filter((node) => !node.parent));
  const left = Math.min(...outline.map((level) => level[0])) - 4;
  for (const node of nodes) {
    node.x = (node.parent?.x ?? -left) + node.offset;
    node.y = node.parent ? node.parent.y + LEVEL : BOX / 2 + 3;
  }
  return [Math.max(...outline.map((level) => level[1])) - left + 4, (outline.length - 1) * LEVEL + BOX + 20];
}

function treeNode(node) {
  const { x, y, width } = node, item = items[node.item];
  const hint = item?.marginal == null ? node.text : `${node.text}\n${marginalName} ${item.marginal}`;
  return svg("a", { class: node.leaf ? "node leaf" : "node", href: item ? address(item) : null, "data-item": node.item },
    svg("title", {}, hint),
    svg("rect", { x: x - width / 2, y: y - BOX / 2, width, height: BOX, rx: 6 }),
    svg("text", { x, y }, node.label),
    node.cut && svg("text", { x, y: y + BOX - 2 }, "⋮"));
}

function drawTree(isDeclared) {
  if (!chart.tree) {
    const absent = chart.goal?.absent;
    return fill("tree", absent && [html("h2", {}, "No derivation"), html("pre", {}, absent)]);
  }
  const canShape = chart.tree.nodes.some((node) => node.label !== null);
  const nodes = shapedNodes(isDeclared && canShape);
  const [width, height] = layOut(nodes, `12px ${fontOf("--mono")}`);
  const lines = nodes.filter((node) => node.parent).map(({ x, y, parent }) =>
    `M${parent.x} ${parent.y + BOX / 2}L${x} ${y - BOX / 2}`);
  // It shrinks to fit while it stays legible, and beyond that it scrolls.
  const style = `width:100%;max-width:${width}px;min-width:${width * 0.7}px`;
  const canvas = html("div", { class: "canvas" },
    svg("svg", { viewBox: `0 0 ${width} ${height}`, style }, svg("path", { d: lines.join("") }), nodes.map(treeNode)));
  fill("tree",
    html("h2", {}, chart.tree.weight ? "Best derivation" : "A derivation", html("small", {}, chart.tree.weight),
      canShape && switcher(["Tree", "All items"], isDeclared ? 0 : 1, (n) => drawTree(n === 0))),
    canvas);
  canvas.scrollLeft = (nodes[0].x / width) * canvas.scrollWidth - canvas.clientWidth / 2;
  markCurrent();
}
