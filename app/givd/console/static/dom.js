// Builds the page's elements. Strings become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const note = (text) => element("p", { className: "note" }, text);
export const badge = ([text, tone = ""]) => element("span", { className: `badge ${tone}` }, text);
export const button = (text, onclick, ariaLabel = text) =>
  element("button", { type: "button", onclick, ariaLabel }, text);

export const facts = (pairs) =>
  element("dl", {}, ...Object.entries(pairs).flatMap(
    ([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));

/** Replaces a node's content, keeping the reader's place: their focus and scroll. */
export function show(host, ...children) {
  const stops = () => [...host.querySelectorAll("a, button, .scroll")];
  const focused = stops().indexOf(document.activeElement);
  const { scrollLeft, scrollTop } = host.querySelector(".scroll") ?? {};
  host.replaceChildren(...children);
  host.querySelector(".scroll")?.scrollTo(scrollLeft, scrollTop);
  stops()[focused]?.focus({ preventScroll: true });
}

/** Each column is [heading, cell of a row, class]. */
export function showTable(id, rows, columns, ifEmpty) {
  if (!rows.length) return show(byId(id), note(ifEmpty));
  const line = (tag, content) => element("tr", {}, ...columns.map(
    (column) => element(tag, { className: column[2] ?? "" }, content(column) ?? "–")));
  const table = element("table", {},
    element("thead", {}, line("th", ([heading]) => heading)),
    element("tbody", {}, ...rows.map((row) => line("td", ([, cell]) => cell(row)))));
  show(byId(id), element("div", { className: "scroll", tabIndex: 0 }, table));
}

/** Sets a list's options, keeping the choice, or the address's, if it is among them. */
export function offer(select, values, preferred) {
  if (values.join() === [...select.options].map((option) => option.value).join()) return;
  const chosen = [select.value, select.dataset.wanted, preferred, values[0]].find((value) => values.includes(value));
  select.replaceChildren(...values.map((value) => new Option(value, value)));
  select.value = chosen;
}

export function onSubmit(form, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action(Object.fromEntries(new FormData(form)));
  });
}
