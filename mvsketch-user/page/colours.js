// A flow keeps its colour for as long as it is in the chart, and mostly when it comes back.

/** The classes `c0` and so on of the style sheet. There are more than the chart has flows. */
const COLOUR_COUNT = 10;

/**
 * Each colour's flow, from the one that has been out of the chart for longest.
 * @type {Map<number, string | null>}
 */
const owners = new Map(Array.from({ length: COLOUR_COUNT }, (_, colour) => [colour, null]));

/** @param {string} id */
const ownedBy = (id) => [...owners].find(([, owner]) => owner === id)?.[0];

/** @param {string[]} ids The flows that are in the chart now. */
export function assignColours(ids) {
  const known = ids.filter((id) => ownedBy(id) !== undefined);
  for (const id of new Set([...known, ...ids])) {
    const [oldest = 0] = owners.keys();
    const colour = ownedBy(id) ?? oldest;
    owners.delete(colour);
    owners.set(colour, id);
  }
}

/**
 * Its class, which sets `--colour`.
 * @param {string} id
 */
export function colourOf(id) {
  const colour = ownedBy(id);
  return colour === undefined ? "rest" : `c${colour}`;
}
