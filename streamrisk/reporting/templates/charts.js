// Each function gives Plotly's traces and layout for one chart, or the reason there is none.
// No user's text goes into a chart, because Plotly reads labels as markup.
const INK = "#1b2330", BLUE = "#1f5fa8", GREY = "#97a3b4", RED = "#c62f24";
const MONEY = ",.7~r";

function line(x, y, name, color, more = {}) {
  return { x, y, name, mode: "lines", line: { color, width: 1.3 }, ...more };
}

const CHARTS = {
  pnl({ dates, pnl, series }) {
    if (!series) return "This model has not been scored yet.";
    const negated = (values) => values.map((value) => (value === null ? null : -value));
    // One path of stems is far quicker to draw than thousands of bars.
    const stems = { x: dates.flatMap((d) => [d, d, null]), y: pnl.flatMap((v) => [0, v, null]) };
    const width = Math.min(5, Math.max(0.6, 700 / dates.length));
    return {
      traces: [
        { ...stems, name: "P&L", mode: "lines", line: { color: GREY, width }, hoverinfo: "skip" },
        line(dates, pnl, "P&L", GREY, { line: { width: 0 }, showlegend: false }),
        line(dates, negated(series.es), "−ES", "#e0a23c", { line: { color: "#e0a23c", width: 1 } }),
        line(dates, negated(series.var), "−VaR", BLUE),
        {
          x: series.exceptions.map((i) => dates[i]),
          y: series.exceptions.map((i) => pnl[i]),
          name: "Exception",
          mode: "markers",
          marker: { color: RED, size: 7, line: { color: "#fff", width: 1 } },
          hoverinfo: "skip",
        },
      ],
      layout: { showlegend: true, margin: { t: 28 }, yaxis: { hoverformat: MONEY } },
    };
  },

  count({ dates, series, zones }) {
    if (!series) return "This model has not been scored yet.";
    const [yellow, red] = zones.at(-1) ?? [0, 0];
    const top = Math.max(red * 1.25 + 1, series.count.reduce((a, b) => Math.max(a, b), 0) + 1);
    const edge = (k) => series.size.map((n) => (zones[n] ? zones[n][k] - 0.5 : null));
    const band = (y, fillcolor, fill) => ({
      x: dates, y, fill, fillcolor, mode: "lines", line: { width: 0, shape: "hv" },
      connectgaps: true, hoverinfo: "skip",
    });
    const label = (text, y, color) => ({
      text, y, font: { color }, xref: "paper", x: 1, xanchor: "left", showarrow: false,
    });
    return {
      traces: [
        band(edge(0), "#dff2e5", "tozeroy"),
        band(edge(1), "#fdf0c4", "tonexty"),
        band(series.size.map((n) => (zones[n] ? top : null)), "#fbe0dd", "tonexty"),
        line(dates, series.count, "Exceptions", INK, { line: { color: INK, width: 1.5, shape: "hv" } }),
      ],
      layout: {
        yaxis: { range: [0, top], showgrid: false },
        annotations: red ? [
          label("Green", (yellow - 0.5) / 2, "#17703f"),
          label("Yellow", (yellow + red - 1) / 2, "#855c00"),
          label("Red", (red - 0.5 + top) / 2, "#b3261e"),
        ] : [],
      },
    };
  },

  volatility({ dates, volatility }) {
    return {
      traces: [line(dates, volatility, "Volatility", BLUE)],
      layout: { margin: { l: 45, r: 10 }, yaxis: { rangemode: "tozero", ticksuffix: "%" } },
    };
  },

  correlation({ dates, series, correlation, lower, upper }) {
    if (!correlation) return series ? "There is no pair of instruments." : "This model has not been scored yet.";
    const same = String(lower) === String(upper);
    const tails = same ? [[lower, "Tail dependence", RED]] : [[lower, "Lower tail", RED], [upper, "Upper tail", "#17703f"]];
    return {
      traces: [[correlation, "Correlation", BLUE], ...tails].filter(([y]) => y).map((each) => line(dates, ...each)),
      layout: { showlegend: true, margin: { l: 45, r: 10, t: 24 } },
    };
  },

  pit({ pit }) {
    if (!pit) return "This model has not been scored yet.";
    const [y0, y1] = pit.band;
    const x = pit.bins.map((_, i) => (i + 0.5) / pit.bins.length);
    return {
      traces: [{ type: "bar", x, y: pit.bins, name: "Days", marker: { color: BLUE, opacity: 0.75 } }],
      layout: {
        margin: { l: 45, r: 10, b: 42 },
        bargap: 0.08,
        xaxis: { type: "linear", range: [0, 1], title: { text: "← losses · gains →" } },
        shapes: [{ type: "rect", x0: 0, x1: 1, y0, y1, fillcolor: "#d5dbe4", line: { width: 0 }, layer: "below" }],
      },
    };
  },

  quantiles({ pit }) {
    if (!pit) return "This model has not been scored yet.";
    const ends = [pit.expected[0], pit.expected.at(-1)];
    return {
      traces: [
        line(ends, ends, "", GREY, { hoverinfo: "skip" }),
        { x: pit.expected, y: pit.observed, name: "Observed", mode: "markers", marker: { color: BLUE, size: 4 } },
      ],
      layout: { margin: { l: 45, r: 10, b: 42 }, xaxis: { type: "linear", title: { text: "Expected" } } },
    };
  },
};

async function draw(element, data) {
  const chart = CHARTS[element.dataset.chart](data);
  if (typeof chart === "string") {
    Plotly.purge(element);
    element.textContent = chart;
    return;
  }
  if (!element.data) element.textContent = "";
  const { margin, xaxis, yaxis, ...rest } = chart.layout;
  const axis = { gridcolor: "#edf0f4", zerolinecolor: "#c8cfd9" };
  const [first, last] = [data.dates[0], data.dates.at(-1)], pad = (last - first) / 200 + 43_200_000;
  const overTime = { type: "date", hoverformat: "%Y-%m-%d", range: [first - pad, last + pad] };
  await Plotly.react(element, chart.traces, {
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: "#5d6878" },
    margin: { l: 55, r: 50, t: 8, b: 26, ...margin },
    xaxis: { ...axis, ...(xaxis ?? overTime) },
    yaxis: { ...axis, automargin: true, ...yaxis },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: false,
    hovermode: "x unified",
    uirevision: "keep the zoom",
    ...rest,
  }, { responsive: true, displayModeBar: false });
}
