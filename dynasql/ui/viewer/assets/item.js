// The chosen item: its numbers, and the edges into and out of it, which unfold to any depth.

const SQL_TOKENS = /(--.*|'(?:[^']|'')*'|"[^"]*"|\b[A-Z][A-Z_]+\b)/;

function highlighted(sql) {
  return sql.split(SQL_TOKENS).map((part, n) => {
    if (n % 2 === 0 || /^["']/.test(part)) return part;
    return html("span", { class: part.startsWith("--") ? "comment" : "keyword" }, part);
  });
}

function showSql(rule) {
  const none = "No statement is this rule's own: it can have no instances on this data, or it was " +
    "merged with rules that differ from it only in constants.";
  fill("sql",
    html("form", { method: "dialog" }, html("h2", {}, `The SQL of line ${rule.line}`), html("button", {}, "Close")),
    html("p", { class: "rule" }, rule.text),
    rule.sql.map((n) => html("pre", {}, highlighted(chart.statements[n]))),
    !rule.sql.length && remark(none));
  byId("sql").showModal();
}

function ruleRow(rule) {
  return html("div", { class: "rule-row" },
    html("span", { class: "line", title: "line" }, rule.line),
    html("span", { class: "rule" }, rule.text),
    html("button", { onclick: () => showSql(rule) }, "SQL"));
}

// An item in an edge. `unfold` gives what lies beyond it, and is called only when it is opened.
function branch(item, unfold) {
  const number = html("span", { class: "number" }, item.weight);
  if (!unfold) return html("div", { class: "branch" }, itemLink(item), number);
  const details = html("details", {}, html("summary", { class: "branch" }, itemLink(item), number));
  details.addEventListener("toggle", () => details.append(html("div", { class: "nested" }, unfold(item))), { once: true });
  return details;
}

function edgeHeading(edge) {
  const { share, rule, head: { relation } } = edge;
  const hasShare = relation.sums && share !== null;
  const percent = share && Math.abs(share) < 0.001 ? "<0.1%" : `${(100 * share).toFixed(1)}%`;
  return html("div", { class: "edge-heading" },
    hasShare && [bar(share), html("b", {}, percent)],
    relation.selects && share === 1 && html("b", { class: "best" }, "best"),
    rule ? html("button", { class: "link", title: rule.text, onclick: () => showSql(rule) }, `line ${rule.line}`) : "a fact",
    html("span", { class: "number", title: "What this edge contributes" }, edge.value));
}

function antecedents(item) {
  if (!item.relation.computed) return [remark("It is a fact.")];
  if (item.count === null) {
    return [remark("Its antecedents were left out of this page. dynasql why --item shows them.")];
  }
  const draw = (edge) => html("div", { class: "edge" }, edgeHeading(edge),
    edge.tails.map((tail) => branch(tail, tail.relation.computed && antecedents)));
  const left = item.count - item.edges.length;
  const rest = 1 - item.edges.reduce((sum, edge) => sum + edge.share, 0);
  const hasRest = item.relation.sums && item.edges.every((edge) => edge.share !== null);
  const part = hasRest ? `, with ${Math.abs(100 * rest).toFixed(1)}% of the weight` : "";
  return [paged(item.edges, 20, draw), left > 0 && remark(`Left out: ${counted(left, "lighter edge")}${part}.`)];
}

function consequents(item) {
  const flow = (edge) => Math.abs((edge.head.marginal ?? 1) * (edge.share ?? 1));
  const draw = (edge) => {
    const others = edge.tails.filter((tail) => tail !== item);
    return html("div", { class: "edge" }, edgeHeading(edge), branch(edge.head, consequents),
      others.length > 0 && html("div", { class: "with" }, "with ", others.flatMap((other) => [itemLink(other), " "])));
  };
  if (!item.uses.length) return [remark(isWhole ? "No edge has it as an antecedent." : "None on this page.")];
  return [paged([...item.uses].sort((a, b) => flow(b) - flow(a)), 10, draw)];
}

function figure(name, value, meaning) {
  return html("div", { class: "figure", title: meaning },
    html("span", {}, name), html("b", {}, value ?? html("i", {}, "n/a")));
}

function showItem(item) {
  const rules = [...new Set(item.edges.map((edge) => edge.rule).filter(Boolean))];
  const meaning = chart.isBest
    ? ["The weight of its best context", "Its best derivation of the goal, over the best of all"]
    : ["The derivative of the goal by its weight", "Weight times outside weight, over the goal"];
  const part = (id, title, note, body) =>
    html("section", { id }, html("h2", {}, title, html("small", {}, note)), body);
  fill("item",
    html("h2", { class: "name" }, clipped(item.text, 2000)),
    html("div", { class: "figures" },
      figure("weight", item.weight, "Its value in the chart"),
      figure("outside", item.outside, meaning[0]),
      figure(marginalName, item.marginal === null ? null : String(item.marginal), meaning[1])),
    item.outside === "0" && remark("It adds nothing to the goal."),
    rules.length > 0 && part("own-rules", rules.length > 1 ? "Rules" : "Rule", "", rules.map(ruleRow)),
    part("antecedents", "Antecedents", item.count ? counted(item.count, "edge") : "", antecedents(item)),
    part("consequents", "Consequents", counted(item.uses.length, "edge") + (isWhole ? "" : " on this page"), consequents(item)));
  byId("item").scrollTop = 0;
}
