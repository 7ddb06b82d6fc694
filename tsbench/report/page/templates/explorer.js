// The list of series, and keeping the view and the address in step.
const PAGE = 50;
const MOST_OPTIONS = 300;

class Explorer {
  constructor(facts, index) {
    Object.assign(this, { facts, index, limit: PAGE, current: facts.first, detail: new Detail(facts) });
    this.places = new Map(facts.ids.map((id, place) => [id, place]));
    this.searched = facts.ids.map((id) => id.toLowerCase());
    const error = (place) => this.deciding(place, this.leader());
    this.sorts = {
      "Largest error": [error, -1],
      "Smallest error": [error, 1],
      "Most behind the baseline": [(place) => this.gain(place), 1],
      "Most ahead of the baseline": [(place) => this.gain(place), -1],
      "Largest volume": [(place) => index.volume[place], -1],
      "Smallest volume": [(place) => index.volume[place], 1],
      Name: [(place) => facts.ids[place], 1],
    };
    $("sort").append(...Object.keys(this.sorts).map((name) => new Option(name, name, false, name === "Largest volume")));
    this.filters = facts.traits.flatMap(([name, values], trait) => {
      if (values.length < 2 || values.length > MOST_OPTIONS) return [];
      const options = [...values.keys()].sort((a, b) => collator.compare(values[a], values[b]));
      const select = make("select", { autocomplete: "off" }, new Option("All", -1), options.map((code) => new Option(values[code] || "(blank)", code)));
      document.querySelector(".filters").append(make("label", {}, make("bdi", {}, name), select));
      return [[select, index[`trait.${trait}`]]];
    });
    document.querySelector(".finder").addEventListener("input", () => {
      this.limit = PAGE;
      this.list();
      $("found").scrollTop = 0;
    });
    $("search").addEventListener("keydown", (event) => {
      if (event.key === "Enter") $("found").querySelector("a")?.click();
      if (event.key === "ArrowDown") $("found").querySelector("a")?.focus();
    });
    $("found").addEventListener("click", (event) => {
      const link = event.target.closest("a");
      if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      this.choose(link, "pushState");
      if (matchMedia("(max-width: 56rem)").matches) $("detail").scrollIntoView();
    });
    $("found").addEventListener("keydown", (event) => {
      const side = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
      const link = side && event.target.parentNode[side]?.firstChild;
      if (!link) return;
      event.preventDefault();
      this.choose(link, "replaceState");
    });
    $("more").addEventListener("click", () => {
      this.limit += 4 * PAGE;
      this.list();
    });
    $("save-list").addEventListener("click", () => download("series", this.rows()));
    controls.addEventListener("change", () => {
      this.remember("pushState");
      this.list();
      this.open();
    });
    document.querySelector(".tools").addEventListener("change", ({ target }) => {
      this.remember(target.id === "origin" ? "replaceState" : "pushState");
    });
    addEventListener("hashchange", () => this.follow());
    // A link names only a series or a section, so the rest of the view is carried over.
    addEventListener("click", (event) => {
      const link = event.target.closest("a[href^='#']");
      if (!link || event.defaultPrevented || event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      history.pushState(null, "", writeAddress({ ...this.view(), section: undefined, ...this.read(link.hash) }));
      this.follow();
    });
  }

  deciding(place, model) {
    return this.index[`deciding.${shown.scheme}.${model}`]?.[place] ?? NaN;
  }
  // The model whose errors the list shows.
  leader() {
    const { order, recommended } = this.facts.schemes[shown.scheme];
    return [recommended, ...order].find((model) => model !== null && !shown.hidden.has(model));
  }
  gain(place) {
    const [own, baseline] = [this.leader(), this.facts.baseline].map((model) => this.deciding(place, model));
    return this.facts.gainIsPercent ? 100 * (1 - own / baseline) : baseline - own;
  }
  traits(place) {
    return this.facts.traits.map(([name, values], trait) => [name, values[this.index[`trait.${trait}`][place]]]);
  }
  read(hash) {
    return readAddress(hash, (id) => this.places.has(id));
  }
  view() {
    const { schemes, models, main } = this.facts;
    return {
      series: this.asked,
      scheme: shown.scheme === main ? undefined : schemes[shown.scheme].name,
      hide: [...shown.hidden].map((model) => models[model].name),
      ...this.detail.view(),
      section: this.section,
    };
  }
  remember(how) {
    history[how](null, "", writeAddress(this.view()));
  }
  address(place) {
    return writeAddress({ ...this.view(), series: this.facts.ids[place], section: undefined });
  }

  list() {
    const { facts } = this;
    const words = $("search").value.trim().toLowerCase().split(/\s+/);
    const wanted = this.filters.map(([select, codes]) => [Number(select.value), codes]).filter(([code]) => code >= 0);
    const [key, sign] = this.sorts[$("sort").value];
    const keys = facts.ids.map((_, place) => key(place));
    const isExact = (place) => this.searched[place] === words.join(" ");
    this.found = [...facts.ids.keys()]
      .filter((place) => words.every((word) => this.searched[place].includes(word)) && wanted.every(([code, codes]) => codes[place] === code))
      .sort((a, b) => compare(keys[a], keys[b], sign));
    this.found = [...this.found.filter(isExact), ...this.found.filter((place) => !isExact(place))];
    const page = this.found.slice(0, this.limit);
    const leader = facts.models[this.leader()]?.name ?? "";
    const isGain = $("sort").value.endsWith("baseline");
    const isError = $("sort").value.endsWith("error");
    const value = isGain || isError ? key : (place) => this.index.volume[place];
    const write = (number) => (isGain && facts.gainIsPercent ? fixed(number, 0, "%") : alike([number], 3)(number));
    const heading = isGain ? `Gain of ${leader}` : isError ? `${facts.schemes[shown.scheme].deciding} of ${leader}` : "Mean value";
    $("found").replaceChildren(
      make("li", { class: "heading" }, make("span", {}, "Series"), make("span", {}, heading)),
      ...page.map((place) =>
        make("li", {}, make("a", { href: this.address(place), "data-place": place }, make("bdi", {}, facts.ids[place]), make("span", {}, write(value(place))))),
      ),
    );
    $("count").textContent = `${page.length < this.found.length ? `${page.length} of ` : ""}${count(this.found.length, "series")}.`;
    $("more").hidden = page.length === this.found.length;
    this.mark();
  }

  // Tab stops at one link of the list, and the arrows move within it.
  mark() {
    const links = all("a", $("found"));
    const current = links.find((link) => Number(link.dataset.place) === this.current);
    for (const link of links) {
      link.setAttribute("aria-current", link === current);
      link.tabIndex = link === (current ?? links[0]) ? 0 : -1;
    }
  }

  rows() {
    const { order, deciding } = this.facts.schemes[shown.scheme];
    const models = order.filter((model) => !shown.hidden.has(model));
    const headings = ["unique_id", ...this.facts.traits.map(([name]) => name), "volume"];
    return [
      [...headings, ...models.map((model) => `${this.facts.models[model].name}: ${deciding}`)],
      ...this.found.map((place) => [
        this.facts.ids[place],
        ...this.traits(place).map(([, value]) => value),
        ...[this.index.volume[place], ...models.map((model) => this.deciding(place, model))].map(this.facts.isListExact ? Number : single),
      ]),
    ];
  }

  choose(link, how) {
    if (!link.dataset?.place) return;
    this.current = Number(link.dataset.place);
    [this.asked, this.section] = [this.facts.ids[this.current], undefined];
    this.remember(how);
    link.focus();
    this.open();
  }

  // Show the view that the address holds.
  async follow() {
    const { facts } = this;
    const view = this.read(location.hash);
    const scheme = facts.schemes.findIndex(({ name }) => name === view.scheme);
    all("[name=scheme]", controls).forEach((box, number) => (box.checked = number === (scheme < 0 ? facts.main : scheme)));
    all("[name=model]", controls).forEach((box, model) => (box.checked = !view.hide?.includes(facts.models[model].name)));
    applyControls();
    this.detail.restore(view);
    [this.asked, this.section] = [view.series, view.section];
    this.current = view.series === undefined ? facts.first : this.places.get(view.series);
    this.list();
    await this.open();
    if (view.section) return $(view.section)?.scrollIntoView();
    if (view.series === undefined) return;
    $(matchMedia("(max-width: 56rem)").matches ? "detail" : "series").scrollIntoView();
    $("detail").focus({ preventScroll: true });
  }

  async open() {
    const { facts, index, current: place } = this;
    const turn = (this.turn = Symbol());
    const series = index.chunk[place] >= 0 ? await readSeries(index.chunk[place], index.slot[place]) : null;
    if (turn !== this.turn) return; // another was chosen meanwhile
    const id = facts.ids[place] ?? this.asked;
    $("series-name").textContent = id;
    $("series-facts").textContent = this.describe(place, series);
    this.detail.show(id, series, facts.models.map((_, model) => this.deciding(place, model)));
    for (const node of all("[data-series]")) node.hidden = facts.inFull[node.dataset.series] !== id;
    this.mark();
  }

  describe(place, series) {
    const cure = "tsbench report RUN --series ID adds it.";
    if (place === undefined) return this.facts.isComplete ? "The run has no series of this id." : `This page does not hold a series of this id. If the run has it, ${cure}`;
    const parts = this.traits(place).filter(([, value]) => value).map(([name, value]) => `${name}: ${value}`);
    if (!series) return [...parts, `To stay small, this page holds only its scores; ${cure}`].join(" · ");
    const [first, last] = [series.t[0], series.t.at(-1)].map((time) => moment(time, this.facts.dated));
    const gaps = series.y.filter(Number.isNaN).length;
    const cut = series.t.length < this.index.length[place] ? "the last " : "";
    parts.push(`${cut}${count(series.t.length, "observation")} from ${first} to ${last}${gaps ? `, ${gaps.toLocaleString("en")} of them missing` : ""}`);
    if (!series.fits.some((fit) => fit.scheme === shown.scheme)) parts.push("It has no forecast.");
    return parts.join(" · ");
  }
}

addEventListener("DOMContentLoaded", async () => {
  const explorer = new Explorer(JSON.parse($("facts").textContent), await unpack("index"));
  await explorer.follow();
  document.querySelector(".explorer").classList.add("ready");
});
