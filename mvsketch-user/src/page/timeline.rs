//! What the chart draws.

use serde::Serialize;

use super::{Covered, Named};
use crate::epoch::{Figure, Interval};
use crate::history;
use crate::view::View;

#[derive(Default, Serialize)]
pub struct Timeline {
    pub(super) steps: Vec<Step>,
    pub(super) flows: Vec<Course<Figure>>,
}

#[derive(Serialize)]
pub(super) struct Step {
    #[serde(flatten)]
    covered: Covered,
    whole: u64,
    peak: Option<f64>,
}

#[derive(Serialize)]
pub(super) struct Course<F> {
    #[serde(flatten)]
    pub flow: Named,
    pub figures: Vec<F>,
}

impl Timeline {
    pub fn new(timeline: history::Timeline, view: View, asked: Interval) -> Self {
        let history::Timeline { steps, flows, .. } = timeline;
        // Peaks are of every frame, and would mislead above a part of them.
        let has_peaks = !view.is_filtered()
            && (steps.iter()).all(|it| it.whole >= view.unit.of(it.packets, it.bytes));
        let next_starts = steps.iter().skip(1).map(|it| it.start).chain([asked.to]);
        let step = |(it, next): (&history::Step, _)| {
            // The timer's jitter must not bring the next epoch into an interval that ends here.
            let (length, excess) = (it.end.duration_since(it.start), it.end.duration_since(next));
            let is_jitter = -length / 100 < excess && excess < length / 2;
            let end = if is_jitter { next } else { it.end };
            Step {
                covered: Covered::new(it.start, Some(end), it.seconds, [it.packets, it.bytes]),
                whole: it.whole,
                peak: has_peaks.then(|| view.unit.of(it.peak.packets, it.peak.bytes)),
            }
        };
        let course = |it: history::Course| Course {
            flow: Named::new(&it.key, &it.labels),
            figures: it.figures,
        };
        Self {
            steps: steps.iter().zip(next_starts).map(step).collect(),
            flows: flows.into_iter().map(course).collect(),
        }
    }
}
