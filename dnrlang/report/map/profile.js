// Voltage against distance from the source, for one state beside the one before.

const PROFILE_MARGINS = { left: 58, right: 12, top: 10, bottom: 40 };

function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 7));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 7);
  const first = Math.ceil(low / step), digits = Math.max(0, -Math.floor(Math.log10(step)));
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => ((first + k) * step).toFixed(digits));
}

function drawProfile(plot, network, state, before, voltageRange) {
  const limits = [...new Set(network.shownBuses.flatMap((bus) => bus.band))].filter((limit) => limit !== null);
  const [low, high] = extent([...voltageRange, ...limits]), margin = 0.05 * (high - low);
  const farthest = extent([state, before].flatMap((of) => [...of.feeds.values()].map((feed) => feed.distance)))[1] || 1;
  const { left, right, top, bottom } = PROFILE_MARGINS, [east, south] = [plot.width - right, plot.height - bottom];
  const x = (distance) => left + (distance / farthest) * (east - left);
  const y = (pu) => south - ((pu - low + margin) / (high - low + 2 * margin)) * (south - top);
  const level = (pu) => polyline([[left, y(pu)], [east, y(pu)]]);

  const levels = ticks([low - margin, high + margin]);
  plot.path(levels.map(level), { stroke: "#e6eaee" });
  for (const pu of levels) plot.text([left - 6, y(pu) + 4], pu, { "text-anchor": "end" });
  for (const distance of ticks([0, farthest])) plot.text([x(distance), south + 15], distance);
  plot.text([(left + east) / 2, south + 33], `distance from the source (${network.distanceUnit})`);
  plot.text([-(top + south) / 2, 12], "lowest voltage (pu)", { transform: "rotate(-90)" });
  plot.path(limits.map(level), { stroke: BROKEN.stroke, dash: "6 4" });
  for (const pu of limits) plot.text([left + 6, y(pu) - 4], `limit ${pu}`, { "text-anchor": "start", fill: BROKEN.stroke });

  for (const [of, stroke] of [[before, "#c3c8cd"], [state, RAMP[3]]]) {
    // A bus without a voltage passes on the spot of the one that feeds it.
    const spots = new Map(), lines = [];
    for (const [bus, { from, distance }] of of.low ? of.feeds : []) {
      const own = of.low[bus.index] && [x(distance), y(of.low[bus.index])], upstream = spots.get(from);
      spots.set(bus, own || upstream);
      if (own && upstream) lines.push(polyline([upstream, own]));
      if (own && of === state && "name" in bus) plot.targets.set(bus, own);
    }
    plot.path(lines, { stroke, width: 1.3 });
  }
  if (plot.targets.size <= MOST_DOTS) plot.marks([...plot.targets.values()], { shape: "circle", size: 2, fill: RAMP[3] });
}
