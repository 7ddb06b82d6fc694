// Numbers, times and charts, as formats.py, ticks.py and charts.py write them.
const DAY = 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const DASHES = { dashed: "7 4", dotted: "2 3" };
const minus = (text) => text.replaceAll("-", "−");
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 || noun === "series" ? "" : "s"}`;

function fixed(value, decimals, unit = "") {
  if (!Number.isFinite(value)) return "–";
  if (Math.abs(value) >= 1e9) return minus(value.toExponential(2)) + unit;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return minus((Number(value.toFixed(decimals)) + 0).toLocaleString("en", digits)) + unit;
}

// A format for a column: equal decimals, enough to give a typical value so many digits.
function alike(values, digits = 4) {
  const sizes = values.map(Math.abs).filter((size) => size > 0 && size < Infinity).sort((a, b) => a - b);
  const exponent = sizes.length ? Math.floor(Math.log10(sizes[sizes.length >> 1])) : digits;
  if (exponent < -4) return (value) => (Number.isFinite(value) ? minus(value.toExponential(2)) : "–");
  return (value) => fixed(value, Math.max(0, digits - 1 - exponent));
}

// With all the digits that it has.
function exact(value) {
  if (!Number.isFinite(value) || (value && Math.abs(Math.log10(Math.abs(value))) > 12)) return alike([value])(value);
  return minus(value.toLocaleString("en", { maximumSignificantDigits: 12 }));
}

// `time` is in seconds since 1970 on the data's wall clock, or a plain integer.
function moment(time, dated) {
  if (!dated) return String(time);
  const text = new Date(time * 1000).toISOString().replace("T", " ");
  return text.replace(/(( 00:00)?:00)?\.000Z$|Z$/, "");
}

function linearTicks(low, high, most, whole) {
  const rough = Math.max((high - low) / most, whole ? 1 : 1e-300);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= 0.85 * rough);
  const largest = Math.max(Math.abs(low), Math.abs(high));
  const thousands = largest >= 1e4 ? Math.floor(Math.log10(largest) / 3) : 0;
  const decimals = Math.max(0, -Math.floor(Math.log10(step / 1000 ** thousands) + 1e-9));
  const text = (at) => {
    if (whole || !at) return minus(String(at + 0));
    if (largest < 1e-4 || largest >= 1e15) return minus(at.toExponential(2).replace(/\.?0+e/, "e").replace(/[-+](?=\d$)/, "$&0"));
    return fixed(at / 1000 ** thousands, decimals, ["", "k", "M", "bn", "tn"][thousands]);
  };
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => [(first + i) * step, text((first + i) * step)]);
}

function calendarTicks(low, high, most) {
  const least = (high - low) / most;
  const steps = [1, 5, 15, 30, 60, 300, 900, 1800, 3600, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY];
  const found = [];
  const step = steps.find((size) => size >= least);
  if (step) {
    let year;
    const monday = step > DAY ? 3 * DAY : 0;
    for (let at = Math.ceil((low + monday) / step) * step - monday; at <= high; at += step) {
      const date = new Date(at * 1000);
      const isNewYear = !(at % DAY) && year !== (year = date.getUTCFullYear());
      const day = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}${isNewYear ? ` ${year}` : ""}`;
      found.push([at, at % DAY ? date.toISOString().slice(11, step < 60 ? 19 : 16) : day]);
    }
    return found;
  }
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000].find((n) => n * 30.44 * DAY >= least) ?? 24000;
  for (let month = Math.floor((12 * new Date(low * 1000).getUTCFullYear()) / months) * months; ; month += months) {
    const year = Math.floor(month / 12);
    const at = new Date(0).setUTCFullYear(year, month % 12, 1) / 1000;
    if (!(at <= high)) return found;
    if (at >= low) found.push([at, months < 12 ? `${MONTHS[month % 12]} ${year}` : String(year)]);
  }
}

// The lowest and highest of the finite values.
function extent(arrays) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of arrays) {
    for (const value of values) {
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  return low <= high ? [low, high] : [0, 0];
}

function padded([low, high], margin) {
  const spare = high - low > 1e-12 * Math.abs(high) ? margin * (high - low) : Math.abs(high) / 10 || 1;
  return [low - spare, high + spare];
}

class Chart {
  constructor(xLimits, yLimits, dated) {
    Object.assign(this, { xLimits, yLimits });
    this.svg = make("svg", { viewBox: "0 0 1000 1000", preserveAspectRatio: "none" });
    const xTicks = dated ? calendarTicks(...xLimits, 7) : linearTicks(...xLimits, 7, true);
    const yTicks = linearTicks(...yLimits, 6);
    this.plot = make(
      "div",
      { class: "plot" },
      yTicks.map(([at, text]) => make("u", { style: `bottom:${100 - this.down(at) / 10}%` }, make("span", {}, text))),
      xTicks.map(([at, text]) => make("s", { style: `left:${this.across(at) / 10}%` }, text)),
      this.svg,
    );
    const left = Math.max(0, ...yTicks.map(([, text]) => text.length));
    this.node = make("div", { class: "chart size-large", style: `--left:${left}ch`, "aria-hidden": true }, this.plot);
  }

  static share(value, [low, high]) {
    return Math.max(-20, Math.min(20, (value - low) / (high - low)));
  }
  across(x) {
    return Math.round(1e4 * Chart.share(x, this.xLimits)) / 10;
  }
  down(y) {
    return Math.round(1e3 * (1 - Chart.share(y, this.yLimits)));
  }

  path(kind, d, pen, width, opacity) {
    const dashes = kind === "line" && !opacity ? DASHES[pen.dash] : undefined;
    const style = { color: pen.colour, "stroke-width": width, "stroke-dasharray": dashes, opacity };
    return this.svg.appendChild(make("path", { class: kind, "data-model": pen.model, d, ...style }));
  }

  // It breaks at a missing value, and a point with no neighbour becomes a dot.
  line(x, y, pen, width) {
    let [line, dots] = ["", ""];
    const has = (i) => i >= 0 && i < y.length && !Number.isNaN(y[i]);
    for (let i = 0; i < y.length; i++) {
      if (!has(i)) continue;
      const point = `${this.across(x[i])},${this.down(y[i])}`;
      if (has(i - 1) || has(i + 1)) line += (has(i - 1) ? " " : "M") + point;
      else dots += `M${point}h0`;
    }
    if (line) this.path("line", line, pen, width);
    if (dots) this.path("dots", dots, pen, width + 4);
  }

  band(x, lower, upper, pen, opacity) {
    const known = [...x.keys()].filter((i) => !Number.isNaN(lower[i]) && !Number.isNaN(upper[i]));
    const edge = (y) => known.map((i) => `${this.across(x[i])},${this.down(y[i])}`);
    const d = `M${[...edge(lower), ...edge(upper).reverse()].join(" ")}`;
    if (known.length > 1) this.path("area", d, pen, 0, opacity);
    else if (known.length) this.path("line", d, pen, 8, 1.5 * opacity);
  }

  upright(x, pen) {
    return this.path("line", `M${this.across(x)},0V1000`, pen, 1);
  }
}
