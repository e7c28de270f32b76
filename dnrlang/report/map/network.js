// A network and its states, from the JSON that `document.py` writes.

const MOST_SUGGESTIONS = 8;

class Network {
  constructor(data) {
    Object.assign(this, data);
    for (const items of [this.buses, this.branches]) items.forEach((item, index) => (item.index = index));
    this.places = [...this.buses, ...this.branches];
    this.shownBuses = this.buses.filter((bus) => "name" in bus); // the others are inside an element
    for (const bus of this.buses) {
      Object.assign(bus, { kind: this.sources.includes(bus.index) ? "source" : "bus", branches: [] });
    }
    for (const bus of this.shownBuses) bus.aliases = [`bus.${bus.id ?? bus.name}`];
    for (const branch of this.branches) {
      branch.ends = branch.ends.map((index) => this.buses[index]);
      for (const bus of branch.ends) bus.branches.push(branch);
    }
  }

  // Its sets hold buses and branches. `low`, `flow` and so on are arrays, if the state was solved.
  state({ title, summary, moved, failed, broken, existing, tripped = [], changes = {} }) {
    const setOf = (items, indices) => new Set(indices.map((index) => items[index]));
    const state = { title, summary, open: setOf(this.branches, this.open), failed: setOf(this.branches, failed) };
    for (const branch of setOf(this.branches, moved)) state.open.delete(branch) || state.open.add(branch);
    const placesAt = (gaps, index = 0) => setOf(this.places, gaps.map((gap) => (index += gap)));
    Object.assign(state, { broken: placesAt(broken), existing: placesAt(existing) });
    for (const [key, change] of Object.entries(changes)) {
      const items = key === "flow" || key === "loading" ? this.branches : this.buses;
      state[key] = items.map(({ index }) => ((this.values[key]?.[index] ?? 0) + (change[index] ?? 0)) / this.perUnit[key]);
    }
    // Each bus that has a supply, after the one that feeds it.
    state.feeds = new Map(this.sources.map((index) => [this.buses[index], { distance: 0 }]));
    for (const [bus, { distance }] of state.feeds) {
      for (const branch of bus.branches) {
        const other = branch.ends[branch.ends[0] === bus ? 1 : 0];
        if (state.open.has(branch) || state.failed.has(branch) || state.feeds.has(other)) continue;
        state.feeds.set(other, { from: bus, distance: distance + branch.length });
      }
    }
    state.dead = setOf(this.buses, tripped);
    for (const bus of this.buses) if (!state.feeds.has(bus)) state.dead.add(bus);
    for (const branch of this.branches) if (branch.ends.every((bus) => state.dead.has(bus))) state.dead.add(branch);
    return state;
  }

  // Whole names come first, then those that begin with the text, then those that hold it.
  search(text) {
    const wanted = text.trim().toLowerCase(), ranks = [[], [], []];
    for (const item of wanted ? [...this.branches, ...this.shownBuses] : []) {
      const names = [item.name, item.id ?? item.name].map((name) => name.toLowerCase());
      const spellings = [...names, ...[`${item.kind} ${item.name}`, ...item.aliases].map((name) => name.toLowerCase())];
      if (spellings.includes(wanted)) ranks[0].push(item);
      else if (spellings.some((name) => name.startsWith(wanted))) ranks[1].push(item);
      else if (names.some((name) => name.includes(wanted))) ranks[2].push(item);
    }
    return ranks.flat().slice(0, MOST_SUGGESTIONS);
  }
}

// A model's own name often says what it is already, as "Switch 15" does.
const titleOf = ({ kind, name }) => (name.toLowerCase().startsWith(`${kind} `) ? name : `${kind} ${name}`);

function describe(item, state) {
  const { index, ends } = item, isDead = state.dead.has(item);
  const lines = [titleOf(item) + (item.id && item.id.toLowerCase() !== item.name.toLowerCase() ? ` (id ${item.id})` : "")];
  if (ends) {
    const isOpen = state.open.has(item), names = ends.filter((bus) => "name" in bus).map((bus) => bus.name);
    const position = isOpen ? "open" : item.kind === "switch" && "closed";
    lines.push(names.length > 1 ? `between ${names.join(" and ")}` : names.length && `at ${names[0]}`);
    lines.push([state.failed.has(item) && "faulted", position, item.why].filter(Boolean).join(", "));
    if (!isOpen && !isDead && !state.failed.has(item)) {
      const loading = state.loading?.[index];
      lines.push(state.flow && `${state.flow[index]} kVA at 1 pu`);
      lines.push(state.loading && (loading || item.isRated) && `loading ${loading}%`);
      lines.push(state.loading && item.limit && `limit ${+item.limit.toFixed(1)}%`);
    }
  } else {
    const [low, spread, load] = ["low", "spread", "load"].map((key) => state[key]?.[index]);
    lines.push(low && `${low.toFixed(4)}${spread ? ` to ${(low + spread).toFixed(4)}` : ""} pu`);
    lines.push(item.band[0] !== null && `limits ${item.band.join(" to ")} pu`, load && `load ${load} kW`);
  }
  lines.push(isDead && "without supply", state.broken.has(item) && "outside its limits");
  lines.push(state.existing.has(item) && "an existing breach, tolerated");
  return lines.filter(Boolean);
}
