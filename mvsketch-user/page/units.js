// Numbers as people read them: three digits and a prefix, with bytes per second as bits.

/** @import { Figure, Unit } from "./types.js" */

const PREFIXES = ["", "k", "M", "G", "T", "P", "E"];

/**
 * The digits and the prefix.
 * @param {number} value
 * @param {(value: number) => number} round
 * @param {number} like The value whose prefix it takes.
 * @returns {[string, string]}
 */
export function scaled(value, round = Math.round, like = value) {
  let power = 0;
  while (Math.abs(like) / 1000 ** power >= 999.5 && power + 1 < PREFIXES.length) power += 1;
  const number = value / 1000 ** power;
  const size = Math.abs(number);
  const isWhole = size >= 99.95 || size === 0 || (power === 0 && Number.isInteger(size));
  const decimals = isWhole ? 0 : size >= 9.995 ? 1 : 2;
  const rounded = round(Number((number * 10 ** decimals).toPrecision(12))) / 10 ** decimals;
  return [rounded.toFixed(decimals).replace("-", "−"), PREFIXES[power] ?? ""];
}

/** @type {(unit: Unit) => string} */
export const rateSymbol = (unit) => (unit === "bytes" ? "bit/s" : "pps");

/** @type {(amount: number, seconds: number, unit: Unit) => number} */
export const perSecond = (amount, seconds, unit) =>
  seconds > 0 ? ((unit === "bytes" ? 8 : 1) * amount) / seconds : 0;

/** @type {(amount: number, seconds: number, unit: Unit) => string} */
export const rate = (amount, seconds, unit) =>
  scaled(perSecond(amount, seconds, unit)).join(" ") + rateSymbol(unit);

/** @type {(amount: number, unit: Unit) => string} */
export const volume = (amount, unit) => scaled(amount).join(" ") + (unit === "bytes" ? "B" : "pkt");

/**
 * They are rounded outwards, so that they stay true.
 * @type {(figure: Figure, seconds: number, unit: Unit, symbol?: string) => string}
 */
export function bounds({ lower, upper }, seconds, unit, symbol = "") {
  if (lower === upper) return "exact";
  const [least, most] = [perSecond(lower, seconds, unit), perSecond(upper, seconds, unit)];
  const larger = Math.max(-least, most);
  const [start, end] = [scaled(least, Math.floor, larger), scaled(most, Math.ceil, larger)];
  return `${start[0]} to ${end.join(" ")}${symbol}`.trim();
}

/** @type {(figure: Figure, unit: Unit) => string} */
export function inFull({ estimate, lower, upper }, unit) {
  const [about, least, most] = [estimate, lower, upper].map((it) => it.toLocaleString("en"));
  return `${about} ${unit}: at least ${least}, at most ${most}`;
}

/** @type {(amount: number, whole: number) => string} */
export const percent = (amount, whole) => `${((100 * amount) / Math.max(whole, 1)).toFixed(1)}%`;

/** @type {(figures: Figure[]) => Figure} */
export const sumOf = (figures) => ({
  estimate: total(figures.map((it) => it.estimate)),
  lower: total(figures.map((it) => it.lower)),
  upper: total(figures.map((it) => it.upper)),
});

/** @type {(numbers: number[]) => number} */
export const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0);
