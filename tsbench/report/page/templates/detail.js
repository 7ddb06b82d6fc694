// One series in the explorer: its picture, its scores, and what the models chose.
const INK = { colour: "#1c2430" };
const EFFECT_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"];
const single = (value) => Number(value.toPrecision(7));

function table(headings, rows, styles) {
  const line = (tag, cells) => make("tr", {}, cells.map((cell, i) => make(tag, { class: styles[i] ?? "number" }, cell)));
  const body = make("tbody", {}, rows.map((row) => line("td", row)));
  return make("div", { class: "scroll" }, make("table", {}, make("thead", {}, line("th", headings)), body));
}

function chip(name, pen) {
  const sample = make("i", { style: `--pen:${pen.colour};--dash:${pen.dash ?? "solid"}` });
  return make("span", { class: "chip" }, sample, make("bdi", {}, name));
}

class Detail {
  constructor(facts) {
    this.facts = facts;
    $("focus").addEventListener("change", () => {
      this.focus = Number($("focus").value);
      this.draw();
    });
    $("origin").addEventListener("input", () => {
      const cutoff = this.cutoffs[Number($("origin").value)];
      this.origin = cutoff === undefined ? undefined : this.moment(cutoff);
      this.draw();
    });
    for (const id of ["whole", "all"]) $(id).addEventListener("change", () => this.draw());
    const pointAt = (event) => {
      const box = this.chart.plot.getBoundingClientRect();
      const away = (time) => Math.abs(box.left + (this.chart.across(time) * box.width) / 1000 - event.clientX);
      this.point(this.times.reduce((best, time, i) => (away(time) < away(this.times[best]) ? i : best), 0));
    };
    for (const name of ["pointermove", "click"]) $("picture").addEventListener(name, pointAt);
    $("picture").addEventListener("keydown", (event) => {
      const move = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
      if (!move) return;
      event.preventDefault();
      this.point(Math.max(0, Math.min(this.times.length - 1, (this.pointed ?? this.times.length) + move)));
    });
    // A finger leaves as soon as it has tapped, and its values must stay.
    $("picture").addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.point());
    $("picture").addEventListener("blur", () => this.point());
  }

  // Its part of the address.
  view() {
    return { model: this.facts.models[this.focus]?.name, origin: this.origin, all: $("all").checked, whole: $("whole").checked };
  }
  restore({ model, origin, all = false, whole = false }) {
    this.focus = this.facts.models.findIndex(({ name }) => name === model);
    this.origin = origin;
    [$("all").checked, $("whole").checked] = [all, whole];
  }

  chip(model) {
    return chip(this.facts.models[model].name, this.facts.models[model]);
  }
  moment(time) {
    return moment(time, this.facts.dated);
  }

  // `series` is null for one whose history the page does not hold.
  show(id, series, deciding) {
    Object.assign(this, { id, series, deciding });
    const { order, recommended } = this.facts.schemes[shown.scheme];
    this.models = order.filter((model) => !shown.hidden.has(model));
    $("drawing").hidden = !series;
    $("series-tables").replaceChildren(...this.scores(), ...(series ? [...this.choices(), ...this.forecasts()] : []));
    if (!series) return;
    this.fits = series.fits.filter((fit) => fit.scheme === shown.scheme && this.models.includes(fit.model));
    this.future = series.fits.filter((fit) => fit.scheme < 0);
    this.drawn = this.models.filter((model) => this.fits.some((fit) => fit.model === model));
    const focus = [this.focus, recommended, ...this.drawn].find((model) => this.drawn.includes(model));
    $("focus").replaceChildren(...this.drawn.map((model) => new Option(this.facts.models[model].name, model, false, model === focus)));
    $("focus").parentNode.hidden = this.drawn.length < 2;
    $("all").parentNode.hidden = this.drawn.length < 2 + this.drawn.includes(this.facts.baseline);
    this.cutoffs = [...new Set(this.fits.map((fit) => fit.cutoff))].sort((a, b) => a - b);
    // The slider's last place stands for all origins.
    const place = this.cutoffs.findIndex((cutoff) => this.moment(cutoff) === this.origin);
    Object.assign($("origin"), { max: this.cutoffs.length, value: place < 0 ? this.cutoffs.length : place });
    $("origins").hidden = this.cutoffs.length < 2;
    this.draw();
  }

  // The origins whose forecasts do not overlap, as fan.py marked them.
  chain() {
    const { earlier, recent } = this.facts.fan;
    const isDrawn = (fit) => fit.fan === recent || (fit.fan === earlier && $("whole").checked);
    return new Set(this.fits.filter(isDrawn).map((fit) => fit.cutoff));
  }

  draw() {
    const { series, facts } = this;
    const one = this.cutoffs[Number($("origin").value)];
    const isOneStep = this.fits.every((fit) => fit.t.length === 1);
    const chosen = one === undefined ? this.chain() : new Set([one]);
    const some = chosen.size < this.cutoffs.length ? `${chosen.size} of ` : "all ";
    const name = one === undefined ? `${some}${this.cutoffs.length} shown` : this.moment(one);
    $("origin-name").textContent = name;
    $("origin").setAttribute("aria-valuetext", name);
    const focus = Number($("focus").value);
    const pair = focus === facts.baseline ? this.drawn.slice(0, 2) : [facts.baseline];
    this.pictured = this.drawn.filter((model) => $("all").checked || model === focus || pair.includes(model));
    let fits = this.fits.filter((fit) => chosen.has(fit.cutoff) && this.pictured.includes(fit.model));
    if (isOneStep) fits = this.pictured.flatMap((model) => joined(fits.filter((fit) => fit.model === model), series.columns));
    this.lines = [...fits, ...this.future];

    // The window stays put while the slider moves through recent origins.
    const recent = this.chain();
    const start = extent([[...recent, ...chosen]])[0];
    const at = recent.size ? series.t.findIndex((time) => time > start) : series.t.length;
    const lead = Math.max(facts.fan.leastLead, (series.t.length - at) >> 1);
    const from = $("whole").checked ? 0 : Math.max(0, at - lead);
    const [t, y] = facts.isCumulative ? runningTotals(series, fits) : [series.t.slice(from), series.y.slice(from)];
    this.actuals = new Map(t.map((time, i) => [time, y[i]]).filter(([, value]) => !facts.isCumulative || !Number.isNaN(value)));
    const leading = this.lines.filter((fit) => fit.model === focus || fit.scheme < 0);
    const bands = facts.bands.filter(([, lower]) => series.columns.includes(lower));
    const xLimits = padded(extent([t, ...this.lines.map((fit) => fit.t)]), 0.015);
    const bounds = leading.flatMap((fit) => bands.flatMap(([, lower, upper]) => [fit[lower], fit[upper]]));
    const yLimits = limitsAround(y, this.lines.map((fit) => fit.yhat), bounds, facts.fan);
    const chart = (this.chart = new Chart(xLimits, yLimits, facts.dated));

    for (const { cutoff } of this.future) {
      chart.band([cutoff, xLimits[1]], [-Infinity, -Infinity], [Infinity, Infinity], INK, 0.05);
      chart.plot.append(make("bdi", { class: "label left", style: "left:100%;bottom:96%" }, "future"));
    }
    if (!isOneStep || one !== undefined) for (const cutoff of chosen) chart.upright(cutoff, { colour: "#c3cad3" });
    for (const fit of leading) {
      for (const [, lower, upper] of bands) chart.band(fit.t, fit[lower], fit[upper], facts.models[fit.model], 0.14);
    }
    for (const fit of this.lines.filter((line) => !leading.includes(line))) chart.line(fit.t, fit.yhat, facts.models[fit.model], 1.3);
    chart.line(t, y, INK, t.length > 400 ? 0.8 : 1.4);
    for (const fit of leading) chart.line(fit.t, fit.yhat, facts.models[fit.model], 2.4);
    $("picture").replaceChildren(chart.node);
    this.times = [...new Set([...t, ...this.lines.flatMap((fit) => fit.t)])].sort((a, b) => a - b);
    this.bands = bands.filter(([, lower]) => leading.some((fit) => fit[lower].some((value) => !Number.isNaN(value))));
    this.point();
  }

  // The legend, which gives the values at a time when one is pointed at.
  point(place) {
    if (!this.series) return;
    this.pointed = place;
    this.cursor?.remove();
    const time = this.times[place];
    const entry = (label, value, model) => make("span", { "data-model": model }, label, " ", make("b", {}, value ?? ""));
    const actual = this.actuals.get(time);
    const entries = [entry(chip("actual", INK), actual === undefined ? "" : exact(actual))];
    for (const model of new Set([...this.pictured, ...this.future.map((fit) => fit.model)])) {
      const fit = this.lines.findLast((line) => line.model === model && line.t.includes(time));
      entries.push(entry(this.chip(model), fit && exact(fit.yhat[fit.t.indexOf(time)]), model));
    }
    const fit = this.lines.findLast((line) => (line.model === Number($("focus").value) || line.scheme < 0) && line.t.includes(time));
    const pen = this.facts.models[fit?.model ?? $("focus").value] ?? INK;
    for (const [name, ...bounds] of this.bands) {
      const depth = this.bands.filter(([other]) => parseFloat(other) >= parseFloat(name)).length;
      const swatch = make("i", { class: "swatch", style: `--pen:${pen.colour};opacity:${0.15 * depth}` });
      const values = fit && bounds.map((bound) => exact(fit[bound][fit.t.indexOf(time)])).join(" to ");
      entries.push(entry([swatch, `${name} interval`], values));
    }
    if (time !== undefined) {
      this.cursor = this.chart.upright(time, INK);
      entries.unshift(make("b", {}, this.moment(time)));
    }
    $("readout").replaceChildren(...entries);
  }

  scores() {
    const { series, models, facts } = this;
    const own = (model) => series?.scores.find((row) => row.scheme === shown.scheme && row.model === model)?.values ?? [];
    const columns = [[facts.schemes[shown.scheme].deciding, models.map((model) => this.deciding[model])]];
    series?.scoreNames.forEach((name, i) => {
      const values = models.map((model) => own(model)[i] ?? NaN);
      if (name !== columns[0][0] && values.some(series.units[name] === "" ? Boolean : Number.isFinite)) columns.push([name, values]);
    });
    if (!models.length || !columns.some(([, values]) => values.some(Number.isFinite))) return [];
    const best = extent([columns[0][1]])[0];
    const units = series?.units ?? {};
    const writers = columns.map(([name, values]) => (Object.hasOwn(units, name) ? (value) => fixed(value, 0, units[name]) : alike(values)));
    const rows = models.map((model, row) => [
      this.chip(model),
      ...columns.map(([, values], i) => make(!i && values[row] === best ? "b" : "span", {}, writers[i](values[row]))),
    ]);
    const headings = ["Model", ...columns.map(([name]) => name)];
    const plain = () => models.map((model, row) => [facts.models[model].name, ...columns.map(([, values]) => (series?.isExact && facts.isListExact ? values[row] : single(values[row])))]);
    const save = downloadButton(`${this.id} scores`, () => [headings, ...plain()], "CSV");
    return [table(headings, rows, ["name", "number main"]), make("div", { class: "save" }, save)];
  }

  choices() {
    const rows = this.models.flatMap((model) => {
      const last = this.series.choices.find((row) => row.scheme === shown.scheme && row.model === model);
      if (!last) return [];
      const form = last.spec && last.spec !== this.facts.models[model].name ? [make("code", {}, last.spec)] : [];
      const message = last.status === "ok" ? last.message : `${last.status}: ${last.message}`;
      const lines = [message, ...last.reasons].filter(Boolean).map((text) => make("li", {}, text));
      return form.length + lines.length ? [[this.chip(model), [...form, make("ul", {}, lines)]]] : [];
    });
    const content = table(["Model", "Its form at the last origin, and why"], rows, ["name", "prose"]);
    return rows.length ? [this.folded("choices", "What each model chose, and why", [content])] : [];
  }

  forecasts() {
    const { series, facts } = this;
    const backtest = series.fits.filter((fit) => fit.scheme === shown.scheme && !shown.hidden.has(fit.model));
    const future = series.fits.filter((fit) => fit.scheme < 0);
    const actuals = new Map(series.t.map((time, i) => [time, series.y[i]]));
    const actual = (fit, time) => (facts.isCumulative ? totalAfter(series, fit.cutoff, time) : (actuals.get(time) ?? NaN));
    const columns = ["yhat", ...series.columns];
    const rowsOf = (fits, lead) => fits.flatMap((fit) => fit.t.map((time, i) => [...lead(fit, time), ...columns.map((name) => fit[name][i])]));
    const keys = (fit, time) => [facts.models[fit.model].name, this.id, this.moment(fit.cutoff), this.moment(time)];
    const names = ["model", "unique_id", "cutoff", "ds"];
    const scheme = facts.schemes[shown.scheme].name;
    const downloads = {
      history: () => [["unique_id", "ds", "y"], ...series.t.map((time, i) => [this.id, this.moment(time), series.y[i]])],
      forecasts: backtest.length && (() => [["scheme", ...names, "y", ...columns], ...rowsOf(backtest, (fit, time) => [scheme, ...keys(fit, time), actual(fit, time)])]),
      future: future.length && (() => [[...names, ...columns], ...rowsOf(future, keys)]),
    };
    const rounded = series.isExact ? "" : ", rounded";
    const links = Object.entries(downloads).filter(([, rows]) => rows).flatMap(([name, rows]) => [downloadButton(`${this.id} ${name}`, rows, `Download the ${name}${rounded}`), " "]);
    const note = make("p", { class: "note links" }, links);
    if (!future.length) return [note];
    const rows = rowsOf(future, (_, time) => [this.moment(time)]).map(([time, ...values]) => [time, ...values.map(exact)]);
    const title = `The forecasts of the future, by ${facts.models[future[0].model].name}${rounded}`;
    return [...this.effects(future[0]), this.folded("future", title, [table(["Time", "Forecast", ...series.columns], rows, ["name"])]), note];
  }

  // The base, and a band for each regressor's effect on top of it, up to the forecast.
  effects({ t, yhat, effects }) {
    if (!effects.length) return [];
    const [[, base], ...parts] = effects;
    const tops = parts.reduce((sums, [, values]) => [...sums, sums.at(-1).map((sum, i) => sum + values[i])], [base]);
    const chart = new Chart(padded(extent([t]), 0.015), padded(extent(tops), 0.05), this.facts.dated);
    const pens = parts.map((_, i) => ({ colour: EFFECT_COLOURS[i % EFFECT_COLOURS.length] }));
    const basePen = { colour: "#7b8594", dash: "dashed" };
    pens.forEach((pen, i) => chart.band(t, tops[i], tops[i + 1], pen, 0.45));
    chart.line(t, base, basePen, 1.4);
    chart.line(t, yhat, INK, 2);
    const names = parts.map(([name], i) => chip(name.replace("effect_", ""), pens[i]));
    const legend = make("div", { class: "legend" }, [chip("forecast", INK), chip("base", basePen), ...names]);
    return [make("div", { id: "effects" }, make("h4", {}, "What the model believes that each regressor does"), legend, chart.node)];
  }

  // It stays open or shut from one series to the next.
  folded(key, title, content) {
    const open = document.querySelector(`#series-tables [data-key=${key}]`)?.open ? "" : undefined;
    return make("details", { "data-key": key, open }, make("summary", {}, title), make("div", { class: "inside" }, content));
  }
}

const totalAfter = ({ t, y }, cutoff, time) => y.reduce((sum, value, i) => (t[i] > cutoff && t[i] <= time ? sum + value : sum), 0);

// The actual totals of these fits' folds, with a break after each fold.
function runningTotals(series, fits) {
  const folds = [...new Map(fits.map((fit) => [fit.cutoff, fit.t]))].sort(([a], [b]) => a - b);
  const points = folds.flatMap(([cutoff, times]) => [...times.map((time) => [time, totalAfter(series, cutoff, time)]), [times.at(-1), NaN]]);
  return [points.map(([time]) => time), points.map(([, total]) => total)];
}

// One model's one-step forecasts, as a single line.
function joined(fits, columns) {
  const whole = ["t", "yhat", ...columns].map((name) => [name, fits.map((fit) => fit[name][0])]);
  return fits.length ? [{ ...fits[0], ...Object.fromEntries(whole) }] : [];
}

// A scale that a wild forecast may leave, but cannot flatten. Intervals get more room.
function limitsAround(actuals, forecasts, bounds, { reach, boundsReach, margin }) {
  const within = (values, room) => {
    const [low, high] = padded(extent([actuals]), room);
    const [least, most] = padded(extent([actuals, ...values]), margin);
    return [Math.max(low, least), Math.min(high, most)];
  };
  return extent([within(forecasts, reach), within(bounds, boundsReach)]);
}
