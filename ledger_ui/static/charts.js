// Draws each figure that ledger_ui/charts.py wrote, in the colours of charts.css.
(() => {
  "use strict";

  const COLOURS = ["blue", "orange", "green", "purple", "red", "teal", "grey"];
  const MARKERS = ["circle", "rectRot", "triangle", "rect"];
  const LONGEST_LABEL = 20;
  const WIDEST_BAR = 44;
  const number = new Intl.NumberFormat("en", { maximumFractionDigits: 6 });

  const shorten = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

  function dataset(series, place, spec, paint) {
    const colour = paint(series.colour ?? COLOURS[place % COLOURS.length]);
    const dots = series.kind === "scatter";
    const fewDots = series.kind === "line" && !series.dashed && series.points.length <= 40;
    // A value between two gaps has no line to show it.
    const alone = (at) => !series.dashed && [at - 1, at + 1].every((next) => (series.points[next]?.[1] ?? null) === null);
    return {
      type: series.kind === "bar" ? "bar" : "line",
      label: series.name,
      data: series.points.map(([x, y, note]) => ({ x: spec.categories?.[x] ?? x, y, note })),
      yAxisID: series.right ? "right" : "y",
      // Later dots lie over earlier ones, dots over lines, and lines over bars. Only bars pile up.
      order: series.kind === "bar" ? 2 : dots ? -place : 1,
      stack: spec.stacked && series.kind === "bar" ? "bars" : `own ${place}`,
      showLine: !dots,
      stepped: series.kind === "step" ? "before" : false,
      borderColor: colour,
      backgroundColor: colour,
      borderWidth: series.kind === "bar" ? 0 : series.dashed ? 1.5 : 2,
      borderDash: series.dashed ? [5, 4] : [],
      maxBarThickness: WIDEST_BAR,
      pointStyle: dots ? MARKERS[place % MARKERS.length] : series.kind === "bar" ? "rect" : series.dashed ? "line" : "circle",
      pointRadius: dots ? (series.points.length > 200 ? 2 : 3.5) : fewDots ? 2.5 : series.points.map((_, at) => (alone(at) ? 2 : 0)),
      pointHoverRadius: 5,
    };
  }

  // The share of its category that a group of bars takes, so that on a wide chart it stays together.
  function groupShare(spec, width) {
    const abreast = spec.stacked ? 1 : spec.series.filter((series) => series.kind === "bar").length;
    return Math.min(0.8, (1.3 * WIDEST_BAR * abreast * (spec.categories?.length ?? Infinity)) / width);
  }

  function scales(spec, paint) {
    const axis = (text, more) => ({
      title: { display: Boolean(text), text, color: paint("text") },
      ticks: { color: paint("text"), maxTicksLimit: 7 },
      grid: { color: paint("grid") },
      border: { display: false },
      ...(/^kWh?$/.test(text) && { beginAtZero: true }),
      ...more,
    });
    const bars = spec.series.some((series) => series.kind === "bar");
    const few = spec.categories?.length <= 12;
    // Room below the lowest value must not carry an axis of small positive values under 0.
    const levels = spec.series.flatMap((series) => (series.right ? [] : series.points.map(([, y]) => y ?? [])).flat());
    const [least, most] = [Math.min, Math.max].map((pick) => levels.reduce((a, b) => pick(a, b), levels[0]));
    const nearZero = least >= 0 && least < most / 4;
    const names = {
      type: "category",
      labels: spec.categories,
      offset: bars || spec.categories?.length < 8,
      grid: { display: false },
      ticks: {
        color: paint("text"),
        autoSkip: !few,
        autoSkipPadding: 20,
        maxRotation: few ? 60 : 0,
        callback: (place) => shorten(spec.categories[place], LONGEST_LABEL),
      },
    };
    const all = {
      x: axis(spec.xLabel, spec.categories ? names : { type: "linear", offset: bars }),
      y: axis(spec.yLabel, { stacked: spec.stacked, grace: "3%", ...(nearZero && { beginAtZero: true }) }),
    };
    if (spec.series.some((series) => series.right)) {
      all.right = axis(spec.rightLabel, { position: "right", grid: { display: false }, grace: "3%" });
    }
    return all;
  }

  function tooltip(spec) {
    const title = ([{ raw }]) =>
      spec.categories ? shorten(raw.x, 60) : `${spec.xLabel}: ${number.format(raw.x)}`;
    return {
      itemSort: (one, other) => one.datasetIndex - other.datasetIndex,
      filter: ({ raw }, place) => raw.y !== null && place < 10,
      callbacks: {
        title: (items) => (items.length ? title(items) : ""),
        label: ({ dataset, raw }) => `${shorten(dataset.label, 40)}: ${number.format(raw.y)}`,
        afterLabel: ({ raw }) => shorten(raw.note, 60),
      },
    };
  }

  // Categories have a row each and a column for each series. Otherwise each point has a row.
  function rows({ xLabel, yLabel, rightLabel, categories, series }) {
    const unit = (each) => (each.right ? rightLabel : yLabel);
    const cell = ([, y, note]) => `${number.format(y)}${note && ` (${note})`}`;
    const known = (each) => each.points.filter(([, y]) => y !== null);
    if (!categories) {
      const heading = ["Series", xLabel, [yLabel, rightLabel].filter(Boolean).join(" or ")];
      return [heading, ...series.flatMap((each) => known(each).map((p) => [each.name, number.format(p[0]), cell(p)]))];
    }
    const columns = series.map((each) => new Map(known(each).map((point) => [point[0], cell(point)])));
    return [
      [xLabel, ...series.map((each) => `${each.name}, ${unit(each)}`)],
      ...categories.map((name, place) => [name, ...columns.map((column) => column.get(place) ?? "")]),
    ];
  }

  function table(spec) {
    const made = document.createElement("table");
    rows(spec).forEach((texts, place) => {
      const row = made.insertRow();
      for (const text of texts) row.appendChild(document.createElement(place ? "td" : "th")).textContent = text;
    });
    return made;
  }

  function draw(figure) {
    const spec = JSON.parse(figure.dataset.chart);
    const style = getComputedStyle(figure);
    const paint = (name) => style.getPropertyValue(`--chart-${name}`).trim();
    const canvas = figure.querySelector("canvas");
    figure.querySelector("details").ontoggle = () => figure.querySelector(".chart-table").replaceChildren(table(spec));
    Chart.getChart(canvas)?.destroy();
    Chart.defaults.font.family = style.fontFamily;
    new Chart(canvas, {
      data: { datasets: spec.series.map((series, place) => dataset(series, place, spec, paint)) },
      options: {
        animation: false,
        maintainAspectRatio: false,
        locale: "en",
        datasets: { bar: { categoryPercentage: groupShare(spec, figure.clientWidth) } },
        interaction: { mode: "nearest", axis: spec.categories ? "x" : "xy", intersect: false },
        scales: scales(spec, paint),
        plugins: {
          tooltip: tooltip(spec),
          legend: {
            display: spec.series.length > 1,
            position: "bottom",
            labels: {
              color: paint("text"),
              usePointStyle: true,
              boxHeight: 7,
              sort: (one, other) => one.datasetIndex - other.datasetIndex,
            },
          },
        },
      },
    });
  }

  const drawAll = () => document.querySelectorAll("figure[data-chart]").forEach(draw);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
  document.addEventListener("redraw", drawAll);
  drawAll();
})();
