//! How flows changed between two sketches.

use mvsketch_common::Key;

use super::estimate::Estimator;
use super::total_change::total_change;
use super::{Finding, distinct};
use crate::report::Figure;

pub struct Changes {
    /// Every candidate of either sketch.
    pub flows: Vec<Finding>,
    /// An estimate of the sum of every flow's absolute change.
    pub total: u64,
}

/// `stretch` scales the earlier epoch's amounts to the later one's length.
pub fn between(earlier: &Estimator, later: &Estimator, stretch: f64) -> Changes {
    let keys = distinct(earlier.sketch.candidates().chain(later.sketch.candidates()));
    let change = |key: Key| Finding {
        key,
        figure: difference(earlier.figure(&key), later.figure(&key), stretch),
    };
    Changes {
        flows: keys.into_iter().map(change).collect(),
        total: total_change(earlier.sketch, later.sketch, stretch),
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
