// Patterns, with their filters: those of the interval, and those that one flow is made of.

/** @import { Pattern, Patterns, Scene } from "./types.js" */
import { intervalOf, momentOf } from "./clock.js";
import { button, html } from "./dom.js";
import { boundsBar } from "./lists.js";
import { bounds, inFull, percent, rate, rateSymbol } from "./units.js";

/** @type {(scene: Scene) => Element[]} */
export function patternList({ lists, place }) {
  const patterns = "lack" in lists ? "no data" : (lists.patterns ?? "no packets were sampled");
  return [
    html("h2", {}, "Patterns", html("small", {}, "what packets have in common; they can overlap")),
    cards(patterns, place.utc),
  ];
}

/** @type {(scene: Scene) => Element[]} */
export function makeupList({ makeup, place }) {
  if (!makeup) return [];
  const when = !("lack" in makeup) && `from the samples of ${intervalOf(makeup, place.utc)}`;
  return [
    html("h2", {}, "This flow is made of", html("small", {}, when)),
    cards("lack" in makeup ? makeup.lack : makeup, place.utc),
  ];
}

/** @type {(patterns: Patterns | string, utc: boolean) => Element} */
function cards(patterns, utc) {
  if (typeof patterns === "string") return html("p", { class: "message" }, patterns);
  if (patterns.found.length === 0) return html("p", { class: "message" }, "no pattern stands out");
  return html(
    "ul",
    {},
    patterns.found.map((found) => card(found, patterns, utc)),
  );
}

/** @type {(found: Pattern, all: Patterns, utc: boolean) => Element} */
function card(found, all, utc) {
  const isOfBytes = found.bytes.estimate * all.packets > 1.25 * found.packets.estimate * all.bytes;
  const unit = isOfBytes ? "bytes" : "packets";
  const [figure, filters] = [found[unit], Object.entries(found.filter)];
  const isNovel = found.trend !== null && found.trend !== "steady";
  const rates = [
    rate(found.packets.estimate, all.seconds, "packets"),
    rate(found.bytes.estimate, all.seconds, "bytes"),
  ];
  const copier = (/** @type {string[]} */ [tool, text = ""]) =>
    button(
      "copy",
      text,
      { class: "plain", title: text, "aria-label": `Copy the filter for ${tool}` },
      tool,
    );
  return html(
    "li",
    { "data-key": found.text, class: isNovel ? "novel" : "lone" },
    html(
      "h3",
      {},
      html("span", {}, found.text),
      isNovel && html("mark", {}, `${found.trend} since ${momentOf(found.since, utc)}`),
    ),
    html(
      "p",
      { class: "figures", title: inFull(figure, unit) },
      boundsBar(figure, 0, all[unit]),
      html("span", {}, html("b", {}, percent(figure.estimate, all[unit])), ` of all ${unit}`),
      rates.map((it) => html("span", {}, it)),
      html("span", { class: "quiet" }, bounds(figure, all.seconds, unit, rateSymbol(unit))),
    ),
    filters.length > 0 &&
      html(
        "div",
        { class: "filters" },
        html("span", { class: "copiers" }, "Copy ", filters.map(copier)),
        html(
          "details",
          {},
          html("summary", {}, harmOf(found)),
          html(
            "dl",
            {},
            filters.flatMap(([tool, text]) => [html("dt", {}, tool), html("dd", {}, text)]),
          ),
        ),
      ),
  );
}

/** @param {Pattern} found */
function harmOf({ normal_share: share }) {
  if (share === null) return "Filters";
  return `Hits ${share > 0 ? percent(Math.max(share, 0.001), 1) : "none"} of earlier traffic`;
}
