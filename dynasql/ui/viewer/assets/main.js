// The frame of the page. The chosen item lives in the address, so links and Back both work.

function drawHeader() {
  const example = chart.example === null ? "" : `example ${chart.example}`;
  document.title = [chart.title, example].filter(Boolean).join(", ");
  fill("title", chart.title, html("small", {}, [example, chart.semiring].filter(Boolean).join(" · ")));
  fill("sentence", chart.words.map((word) => html("span", {}, word[2])));
  const flag = (text) => html("button", { class: "flag", onclick: () => byId("notes").scrollIntoView() }, text);
  const { goal } = chart;
  fill("summary",
    chart.approximations.length > 0 && flag("approximate"),
    !isWhole && flag("part of the chart"),
    goal && !goal.absent && html("a", { class: "goal", href: address(items[goal.item]) }, `${goal.text} = ${goal.weight}`),
    goal?.absent && html("span", { class: "goal" }, `${goal.text} has no value`));
}

function drawNotes() {
  const notes = [
    ...chart.approximations.map((reason) => `The values are approximate: ${reason}.`),
    ...(isWhole ? ["This page holds every item and every edge of the chart."] : chart.omissions),
    ...chart.notes,
  ];
  if (!chart.maps.length && !chart.notes.some((note) => note.startsWith("No heat map"))) {
    notes.push("No heat map: no computed item has two integer arguments that are always in order.");
  }
  const row = ({ name, computed, shown, total }) => html("tr", {},
    html("td", { class: computed ? "item" : "item fact" }, name),
    html("td", {}, grouped(shown)), html("td", {}, grouped(total)));
  fill("notes",
    html("h2", {}, "What is here, and what is not"),
    html("ul", {}, notes.map((note) => html("li", {}, note))),
    html("table", {},
      html("tr", {}, ["relation", "on this page", "in the chart"].map((title) => html("th", {}, title))),
      chart.relations.map(row)));
}

function follow() {
  const wanted = new URLSearchParams("item=" + location.hash.slice(1).replace(/[+&]/g, encodeURIComponent)).get("item");
  current = wanted ? items.find((item) => item.text === wanted) : items[chart.goal?.item] ?? ranked[0];
  if (current) showItem(current);
  else fill("item", remark(wanted ? `${wanted} is not on this page.` : "The chart has no items."));
  markCurrent();
}

drawHeader();
drawTree(true);
drawHeat(0);
fill("rules", chart.rules.length > 0 && [html("h2", {}, "Rules"), paged(chart.rules, 50, ruleRow)]);
drawNotes();
search();
follow();

addEventListener("hashchange", follow);
byId("search").addEventListener("input", search);
byId("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") byId("results").querySelector("a")?.click();
});
byId("sql").addEventListener("click", ({ target, offsetX, offsetY }) => {
  const isOutside = offsetX < 0 || offsetY < 0 || offsetX > target.offsetWidth || offsetY > target.offsetHeight;
  if (target === byId("sql") && isOutside) target.close();
});
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === byId("search")) return;
  event.preventDefault();
  byId("search").select();
});
