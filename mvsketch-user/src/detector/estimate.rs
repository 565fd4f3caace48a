//! A flow's likeliest value, within its bounds.
//!
//! A flow that clearly leads a bucket has been its candidate for most of the epoch, so what it
//! held there is nearly exact. Any other flow is a part of its buckets' totals. The leaders are
//! taken off those totals, and then the crowd of small flows that a typical bucket holds.

use mvsketch_common::Key;

use super::distinct;
use super::rows::{Place, Rows, quantile};
use crate::report::Figure;
use crate::sketch::{Cell, Sketch};

/// A candidate leads when more than one part in this many of what it held is certain. One that
/// merely sent the bucket's last packets has next to nothing certain.
const CLEAR_LEAD: u64 = 8;

pub struct Estimator<'a> {
    pub sketch: &'a Sketch,
    /// Each bucket's total, less the leaders that fall in it.
    rest: Vec<i64>,
    /// What a key with no traffic typically finds in its quietest buckets.
    crowd: i64,
}

impl<'a> Estimator<'a> {
    pub fn new(sketch: &'a Sketch) -> Self {
        let mut rest: Vec<i64> = sketch.cells.iter().map(|cell| cell.total as i64).collect();
        let led = sketch.cells.iter().filter(|cell| is_led(cell));
        for leader in distinct(led.map(|cell| cell.key)) {
            let place = Place::of(&leader, sketch);
            let (figure, _) = by_lead(sketch, &leader, &place);
            place
                .buckets()
                .for_each(|bucket| rest[bucket] -= figure.estimate);
        }
        // Rows are hashed independently, so each column is as good as a random key's buckets.
        let columns = (0..sketch.shape.width).map(|column| Place::column(column, sketch.shape));
        let mut crowds: Vec<i64> = columns.map(|place| quietest(place.read(&rest))).collect();
        Self {
            sketch,
            crowd: quantile(&mut crowds, 0.5),
            rest,
        }
    }

    pub fn figure(&self, key: &Key) -> Figure {
        self.assess(key, &Place::of(key, self.sketch)).0
    }

    /// The key's figure, and whether it leads a bucket.
    pub(super) fn assess(&self, key: &Key, place: &Place) -> (Figure, bool) {
        let (mut figure, leads) = by_lead(self.sketch, key, place);
        if !leads && figure.lower < figure.upper {
            let estimate = quietest(place.read(&self.rest)) - self.crowd;
            figure.estimate = estimate.clamp(figure.lower, figure.upper);
        }
        (figure, leads)
    }
}

fn is_led(cell: &Cell) -> bool {
    cell.lower > cell.held / CLEAR_LEAD
}

/// The key's bounds, with the median of what it held in the buckets that it leads, and whether
/// there are any. In a sketch that was never merged, that estimate is the upper bound.
fn by_lead(sketch: &Sketch, key: &Key, place: &Place) -> (Figure, bool) {
    let (mut lower, mut upper, mut held) = (0, u64::MAX, Rows::default());
    for cell in place.buckets().map(|bucket| &sketch.cells[bucket]) {
        let bounds = cell.bounds(key);
        (lower, upper) = (lower.max(bounds.lower), upper.min(bounds.upper));
        if bounds.lower > 0 && is_led(cell) {
            held.insert(cell.held as i64);
        }
    }
    // Only the rows of a forged snapshot can contradict each other.
    let (lower, upper) = (lower.min(upper) as i64, upper as i64);
    let estimate = held
        .get(held.len() / 2)
        .map_or(lower, |&held| held.min(upper).max(lower));
    (
        Figure {
            estimate,
            lower,
            upper,
        },
        !held.is_empty(),
    )
}

/// The mean of the lower half of the rows. Other flows only ever add, and a few add much.
fn quietest(rows: Rows) -> i64 {
    let quiet = &rows[..rows.len().div_ceil(2)];
    quiet.iter().sum::<i64>() / quiet.len() as i64
}
