//! A sealed interval: its sketches and its exact totals. Every source produces these.

mod bearing;
mod coverage;
pub mod estimate;
mod explanation;
mod figure;
mod interval;
mod numbering;
mod shortlist;
mod time;

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
pub use mvsketch_common::layout::Traffic;
use serde::{Deserialize, Serialize};

pub use bearing::Bearing;
pub use coverage::{Coverage, Part};
pub use estimate::Estimator;
pub use explanation::{Explanation, Found, MOST_PATTERNS, figures};
pub use figure::{Figure, LARGEST};
pub use interval::{Interval, Moment, earlier, later};
pub use numbering::Renumbering;
pub use shortlist::{Excerpt, Shortlist};
pub use time::{floor, is_even, is_gap};

use crate::sketch::{Cell, Sketch};
use crate::view::{Names, View};

#[derive(Clone, Debug, Default)]
pub struct Epoch {
    /// When the watch began.
    pub start: Timestamp,
    /// The time that was watched, which rates are over.
    pub duration: Duration,
    /// The length that was asked for. Zero when epochs follow files and not a clock.
    pub period: Duration,
    /// Whether a timer ended it, and not a capture's stamps.
    pub live: bool,
    /// One for each direction.
    pub lanes: Vec<Lane>,
    pub names: Names,
    pub coverage: Coverage,
    pub baseline: Baseline,
}

/// What an epoch's changers are measured against.
#[derive(Clone, Debug, Default)]
pub enum Baseline {
    /// The epoch that the source gave before this one.
    #[default]
    Previous,
    /// Nothing: the source lost an epoch, or started again.
    None,
    /// Changers are the sum over these. Each is an earlier and a later epoch of the same nodes.
    Pairs(Vec<[Epoch; 2]>),
}

/// The traffic in one direction.
#[derive(Clone, Debug, Default)]
pub struct Lane {
    /// A capture has none.
    pub direction: Option<Direction>,
    pub totals: Totals,
    /// A merge can have several of one view, side by side: one for each shape and hash.
    pub sketches: Vec<(View, Sketch)>,
    /// For the views that have no sketch.
    pub shortlists: Vec<(View, Shortlist)>,
    /// `None` where nothing is sampled.
    pub explanation: Option<Explanation>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    In,
    Out,
}

/// Exact counts of every frame, whether it gave a key or not.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub packets: u64,
    pub bytes: u64,
    /// Packets that are in no flow, by reason. It holds no zeros.
    pub unmeasured: BTreeMap<String, u64>,
    /// The bytes of those of them that have no direction by address.
    pub undirected_bytes: u64,
    /// Packets stamped before the epoch's start, which are counted in it all the same.
    pub late: u64,
    /// The same traffic by interface, idle ones included. Empty when the source has no interfaces.
    pub interfaces: BTreeMap<String, Traffic>,
}

impl Epoch {
    pub fn lane(&self, direction: Option<Direction>) -> Option<&Lane> {
        self.lanes.iter().find(|lane| lane.direction == direction)
    }
}

impl Lane {
    /// Those that have sketches, each once.
    pub fn views(&self) -> impl Iterator<Item = View> {
        let of_each = self.sketches.chunk_by(|(a, _), (b, _)| a == b);
        of_each.map(|sketches| sketches[0].0)
    }

    pub fn sketches_of(&self, view: View) -> impl Iterator<Item = &Sketch> {
        let of_view = self
            .sketches
            .iter()
            .filter(move |(known, _)| *known == view);
        of_view.map(|(_, sketch)| sketch)
    }

    /// Leaves its views, with nothing counted.
    pub fn clear(&mut self) {
        self.totals = Totals::default();
        (self.explanation.iter_mut()).for_each(|it| *it = Explanation::default());
        for (_, sketch) in &mut self.sketches {
            sketch.cells.fill(Cell::default());
            sketch.slices.fill(0);
            sketch.total = 0;
        }
    }

    pub fn shortlist_of(&self, view: View) -> Option<&Shortlist> {
        let found = self.shortlists.iter().find(|(known, _)| *known == view);
        found.map(|(_, list)| list)
    }
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Self::In => "in",
            Self::Out => "out",
        }
    }
}

impl Totals {
    pub fn traffic(&self) -> Traffic {
        Traffic {
            packets: self.packets,
            bytes: self.bytes,
        }
    }

    pub fn add_unmeasured(&mut self, reason: &str, packets: u64) {
        if packets > 0 {
            let count = self.unmeasured.entry(reason.to_owned()).or_default();
            *count = count.saturating_add(packets);
        }
    }
}
