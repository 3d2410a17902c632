// Search by any parts of an item's text, or by a pattern such as constit(_,0,K).

const collator = new Intl.Collator("en", { numeric: true });
const importance = (item) => (item.marginal === null ? -1 : Math.abs(item.marginal));
const byImportance = (a, b) =>
  b.relation.computed - a.relation.computed || importance(b) - importance(a) ||
  collator.compare(a.text, b.text);
const ranked = [...items].sort(byImportance);

// The name and the arguments of `name(a,"b,c",f(d))`, or null for other text.
function taken(text) {
  const whole = /^\s*("(?:[^"\\]|\\.)*"|[^\s("]+)\((.*)\)\s*$/s.exec(text);
  if (!whole) return null;
  const args = [""];
  let depth = 0;
  for (const token of whole[2].match(/"(?:[^"\\]|\\.)*"|./gs) ?? []) {
    depth += "([".includes(token) - ")]".includes(token);
    if (token === "," && !depth) args.push("");
    else args[args.length - 1] += token;
  }
  return { name: whole[1], args: args.map((arg) => arg.trim()) };
}

const unquoted = (text) => text.replace(/^"(.*)"$/s, "$1");

// `NP` is a variable in a rule, but here it is the symbol if any item has that symbol there.
function matchingPattern({ name, args }) {
  let found = ranked.filter((item) => item.text.startsWith(name + "("));
  for (const item of found) item.args ??= taken(item.text).args;
  const alike = (found = found.filter((item) => item.args.length === args.length));
  args.forEach((arg, n) => {
    const isSame = (item) => unquoted(item.args[n]) === unquoted(arg);
    const isVariable = /^[A-Z_]\w*$/.test(arg) && !alike.some(isSame);
    const first = args.indexOf(arg);
    if (!isVariable) found = found.filter(isSame);
    else if (arg !== "_") found = found.filter((item) => item.args[n] === item.args[first]);
  });
  return found;
}

function matching(query) {
  const pattern = taken(query);
  const exact = pattern ? matchingPattern(pattern) : [];
  if (exact.length) return exact;
  const parts = query.toLowerCase().split(/\s+/);
  return ranked.filter((item) => {
    item.folded ??= item.text.toLowerCase();
    return parts.every((part) => item.folded.includes(part));
  });
}

function resultRow(item) {
  const number = hasMarginals ? item.marginal !== null && brief(item.marginal) : item.weight;
  return html("a", { class: "result", href: address(item), "data-item": item.id, title: item.text },
    html("span", { class: item.relation.computed ? "item" : "item fact" }, clipped(item.text, 200)),
    html("span", { class: "number" }, number));
}

function search() {
  const found = matching(byId("search").value);
  const isPartial = chart.relations.some((relation) => relation.shown < relation.total);
  const none = isPartial ? "Nothing on this page matches. The chart has more items." : "Nothing matches.";
  fill("found",
    html("span", {}, counted(found.length, "item"), isPartial && " on this page"),
    html("span", {}, hasMarginals ? marginalName : "weight"));
  fill("results", found.length ? paged(found, 100, resultRow) : remark(none));
  byId("results").scrollTop = 0;
  markCurrent();
  return found;
}

function searchFor(query) {
  byId("search").value = query;
  search();
}
