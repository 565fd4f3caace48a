//! A flow's likeliest value, within its bounds.

use mvsketch_common::Key;

use crate::report::Figure;
use crate::sketch::{Bounds, Sketch};

pub struct Estimator<'a> {
    pub sketch: &'a Sketch,
}

impl<'a> Estimator<'a> {
    pub fn new(sketch: &'a Sketch) -> Self {
        Self { sketch }
    }

    pub fn figure(&self, key: &Key) -> Figure {
        let Bounds { lower, upper } = self.sketch.bounds(key);
        let held = self
            .sketch
            .cells_of(key)
            .filter(|cell| cell.key == *key)
            .map(|cell| cell.held);
        let estimate = held.min().unwrap_or(0).clamp(lower, upper);
        Figure {
            estimate: estimate as i64,
            lower: lower as i64,
            upper: upper as i64,
        }
    }
}
