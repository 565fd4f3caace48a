// What `src/page/` sends. Times are in milliseconds since 1970, and amounts in the view's unit.

/** @typedef {"bytes" | "packets"} Unit */
/** @typedef {{ from: number, to: number }} Interval */
/** @typedef {{ estimate: number, lower: number, upper: number }} Figure */

/**
 * @typedef {object} Topic A view in one direction.
 * @property {string} view
 * @property {string} definition
 * @property {string | null} direction
 * @property {Unit} unit
 */

/**
 * @typedef {object} Alert
 * @property {string} rule
 * @property {string} text
 * @property {number} since
 * @property {string | null} view
 * @property {string | null} direction
 * @property {string | null} flow
 */

/**
 * @typedef {object} Status
 * @property {string} name The host, or the captures.
 * @property {string} version
 * @property {number} now
 * @property {string | null} fault
 * @property {Topic[]} topics
 * @property {number | null} since The start of what is remembered.
 * @property {Interval | null} latest The last epoch.
 * @property {number} nodes
 * @property {string[]} missing_nodes
 * @property {Alert[]} alerts The first few.
 * @property {number} firing
 */

/**
 * @typedef {object} Named A flow.
 * @property {string} id As `merge --query` takes it.
 * @property {string} text
 * @property {string} about Its names, AS and country.
 */

/**
 * @typedef {object} Step
 * @property {number} from
 * @property {number} to
 * @property {number} seconds The time that was watched.
 * @property {number} packets
 * @property {number} bytes
 * @property {number} whole What shares are of.
 * @property {number | null} peak The rate in its busiest epoch. A filtered view has none.
 */

/** @typedef {Named & { figures: Figure[] }} Course A figure for each step. */
/** @typedef {{ steps: Step[], flows: Course[], lack?: string }} Timeline */

/**
 * @typedef {object} List
 * @property {(Named & Figure)[]} flows
 * @property {number | null} threshold Null when there is nothing to compare with.
 * @property {number} omitted
 */

/**
 * @typedef {object} Pattern
 * @property {string} text
 * @property {Figure} packets
 * @property {Figure} bytes
 * @property {string | null} trend
 * @property {number} since
 * @property {number | null} normal_share
 * @property {Record<string, string>} filter
 */

/** @typedef {Interval & { seconds: number, packets: number, bytes: number }} Covered */
/** @typedef {Covered & { found: Pattern[] }} Patterns */

/**
 * @typedef {object} Findings
 * @property {number} whole
 * @property {string[]} notes
 * @property {List} hitters
 * @property {List} changers
 * @property {Patterns | null} patterns
 */

/** @typedef {{ lack: string }} Lack Why there is no answer. */
/** @typedef {Covered & Findings} Lists */

/**
 * @typedef {object} Source A daemon, or the data in a file.
 * @property {boolean} isLive
 * @property {() => Promise<Status>} status
 * @property {(topic: Topic, frame: Interval, flow: string | null) => Promise<Timeline>} timeline
 * @property {(topic: Topic, interval: Interval | null) => Promise<Lists | Lack>} lists
 *   Without an interval, those of the last epoch, or of the whole capture.
 * @property {(topic: Topic, flow: string) => Promise<Patterns | Lack>} makeup
 */

/**
 * @typedef {object} Place What the URL says.
 * @property {string | null} view
 * @property {string | null} direction
 * @property {number | null} span The chart's length. Null fits it to the data.
 * @property {number | null} end The chart's end. Null follows live.
 * @property {Interval | null} picked
 * @property {boolean} whole Whether live lists are of the whole chart, and not of the last epoch.
 * @property {string | null} flow
 * @property {boolean} utc
 */

/**
 * @typedef {object} Scene The answers for one place.
 * @property {Place} place
 * @property {Topic} topic
 * @property {Interval} frame What the chart spans.
 * @property {Timeline} timeline
 * @property {Lists | Lack} lists
 * @property {Patterns | Lack | null} makeup
 */

/**
 * @typedef {object} File What `analyze --html` embeds.
 * @property {Status} status
 * @property {Sheet[]} sheets One for each topic.
 * @property {Record<string, PatternCourse[]>} patterns By direction.
 */

/**
 * @typedef {object} Sheet
 * @property {Lists} lists Of the whole capture.
 * @property {Step[]} steps
 * @property {(Named & { figures: Triple[] })[]} flows
 */

/** @typedef {Omit<Pattern, Unit> & Record<Unit, Triple[]>} PatternCourse */
/** @typedef {number | [number, number, number]} Triple An exact amount, or a figure's values. */

export {};
