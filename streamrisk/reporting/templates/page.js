// Opens the portfolio that the address names, and shows the chosen model and level.
const view = document.getElementById("view");
const trouble = document.getElementById("trouble");
const rows = [...document.querySelectorAll("#desk tbody tr")];
const liveVersion = document.body.dataset.version;
const firstView = view.innerHTML;
const DAY_MS = 86_400_000, POLL_MS = 10_000;
let opened = null, data = null, latestRequest = 0;

const address = () => new URLSearchParams(location.hash.slice(1));

function complain(text) {
  trouble.textContent = text;
  trouble.hidden = !text;
}

async function fetchText(url) {
  const response = await fetch(url, { signal: AbortSignal.timeout(60_000) });
  const text = await response.text();
  if (!response.ok) throw new Error(text.trim());
  return text;
}

async function viewOf(row) {
  if (liveVersion) return fetchText(`page/view?${new URLSearchParams({ portfolio: row.dataset.name })}`);
  if (row === rows[0]) return firstView;
  const packed = atob(document.getElementById(`packed-${rows.indexOf(row)}`).textContent);
  const bytes = new Blob([Uint8Array.from(packed, (letter) => letter.charCodeAt(0))]);
  return new Response(bytes.stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

async function open(row, request) {
  const html = await viewOf(row);
  if (request !== latestRequest) return;
  view.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  view.innerHTML = html;
  opened?.removeAttribute("aria-current");
  (opened = row).setAttribute("aria-current", "true");
  data = JSON.parse(document.getElementById("chart-data")?.textContent ?? "null");
  let day = 0;
  if (data) data.dates = data.days.map((step) => (day += step) * DAY_MS);
}

function choose(what) {
  const buttons = [...view.querySelectorAll(`[data-choose=${what}]`)];
  const chosen = buttons.find((button) => button.textContent === address().get(what))
    ?? buttons.find((button) => button.ariaPressed === "true");
  buttons.forEach((button) => (button.ariaPressed = String(button === chosen)));
  return chosen.value;
}

async function show() {
  const request = ++latestRequest;
  view.ariaBusy = "true";
  const row = rows.find((each) => each.dataset.name === address().get("portfolio")) ?? rows[0];
  try {
    if (row !== opened) await open(row, request);
    if (request !== latestRequest) return;
    if (data) {
      const model = choose("model"), level = choose("level");
      for (const part of view.querySelectorAll("[data-level]")) {
        part.hidden = part.dataset.level !== level || (part.dataset.model ?? model) !== model;
      }
      const { levels, ...ofModel } = data.models[model];
      const shown = { ...data, ...ofModel, series: levels[level], zones: data.zones[level] };
      await Promise.all([...view.querySelectorAll(".chart")].map((chart) => draw(chart, shown)));
    }
  } catch (error) {
    view.textContent = `Could not show ${row.dataset.name}: ${error.message}`;
    opened?.removeAttribute("aria-current");
    opened = null;
  }
  if (request === latestRequest) view.ariaBusy = "false";
}

function go(what, value) {
  const next = address();
  next.set(what, value);
  history.replaceState(null, "", `#${next}`);
  show();
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-choose]"), row = event.target.closest("#desk tbody tr");
  if (button) go(button.dataset.choose, button.textContent);
  if (row && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    go("portfolio", row.dataset.name);
  }
  const child = event.target.closest(".breakdown a");
  if (child && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    const next = address(); // It keeps the model and the level, and Back returns to the parent.
    next.set("portfolio", child.textContent);
    location.hash = next;
    view.scrollIntoView();
  }
});

document.getElementById("filter")?.addEventListener("input", ({ target }) => {
  const wanted = target.value.toLowerCase();
  rows.forEach((row) => (row.hidden = !row.dataset.name.toLowerCase().includes(wanted)));
});

// A page left open must never pass old figures off as current.
async function watch() {
  try {
    if ((await fetchText("page/version")) !== liveVersion || view.ariaBusy === "false" && !opened) location.reload();
    complain("");
  } catch (error) {
    complain(`These figures may be out of date: the monitor is not answering (${error.message}).`);
  }
  setTimeout(watch, POLL_MS);
}

addEventListener("hashchange", show);
show();
if (liveVersion) setTimeout(watch, POLL_MS);
