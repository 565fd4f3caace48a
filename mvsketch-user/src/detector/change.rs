//! How flows changed between two sketches.
//!
//! The difference of a flow's two estimates is a first guess. The differences of its buckets'
//! totals then check it, since in those whatever is steady in the other flows cancels.

use super::estimate::Estimator;
use super::rows::{Place, quantile};
use super::total_change::total_change;
use super::{Certainty, Finding, distinct};
use crate::report::Figure;

/// Three standard deviations of a normal distribution, in units of its interquartile range.
const NOISE_IN_QUARTILE_RANGES: f64 = 2.2;

pub struct Changes {
    /// Every candidate of either sketch.
    pub flows: Vec<Finding>,
    /// An estimate of the sum of every flow's absolute change.
    pub total: u64,
    /// The largest change that any other flow can have.
    pub unseen: u64,
}

/// The sketches must match. `stretch` scales the earlier epoch's amounts to the later one's length.
pub fn between(earlier: &Estimator, later: &Estimator, stretch: f64) -> Changes {
    let cells = earlier.sketch.cells.iter().zip(&later.sketch.cells);
    let mut unexplained: Vec<i64> = cells
        .map(|(a, b)| b.total as i64 - a.total as i64 - (a.total as f64 * (stretch - 1.0)) as i64)
        .collect();
    let mut guesses = Vec::new();
    for key in distinct(earlier.sketch.candidates().chain(later.sketch.candidates())) {
        let place = Place::of(&key, later.sketch);
        let ((before, led), (after, leads)) =
            (earlier.assess(&key, &place), later.assess(&key, &place));
        let figure = difference(before, after, stretch);
        if led || leads {
            place
                .buckets()
                .for_each(|bucket| unexplained[bucket] -= figure.estimate);
        }
        guesses.push((Finding { key, figure }, led, leads));
    }

    let mut shuffled = unexplained.clone();
    let [low, drift, high] = [0.25, 0.5, 0.75].map(|share| quantile(&mut shuffled, share));
    let noise = (high - low) as f64 * NOISE_IN_QUARTILE_RANGES;
    let check = |(mut finding, led, leads): (Finding, bool, bool)| {
        let Figure {
            estimate: guess,
            lower,
            upper,
        } = finding.figure;
        if !(led && leads) && lower < upper {
            // The median of the guess and of what each row says.
            let rows = Place::of(&finding.key, later.sketch).read(&unexplained);
            let own = if led || leads { guess } else { 0 } - drift;
            let outer = rows.len().saturating_sub(2) / 2;
            let mut estimate = guess.clamp(rows[outer] + own, rows[rows.len() - 1 - outer] + own);
            // Of thousands of small flows, some always seem to have changed by this much.
            if !(led || leads) && (estimate.abs() as f64) < noise {
                estimate /= 2;
            }
            finding.figure.estimate = estimate.clamp(lower, upper);
        }
        finding
    };
    Changes {
        flows: guesses.into_iter().map(check).collect(),
        total: total_change(earlier.sketch, later.sketch, stretch),
        unseen: Certainty::Possible.size(&difference(unseen(earlier), unseen(later), stretch)),
    }
}

fn unseen(estimator: &Estimator) -> Figure {
    Figure {
        upper: estimator.sketch.unseen() as i64,
        ..Figure::default()
    }
}

/// The estimate compares rates. The bounds hold both for that and for the plain amounts.
fn difference(earlier: Figure, later: Figure, stretch: f64) -> Figure {
    // Exactly zero when the lengths are equal, however large the amount.
    let extra = |amount: i64| amount as f64 * (stretch - 1.0);
    let lower = later.lower - earlier.upper - extra(earlier.upper).ceil().max(0.0) as i64;
    let upper = later.upper - earlier.lower - extra(earlier.lower).floor().min(0.0) as i64;
    let estimate = later.estimate - earlier.estimate - extra(earlier.estimate).round() as i64;
    Figure {
        estimate: estimate.clamp(lower, upper),
        lower,
        upper,
    }
}
