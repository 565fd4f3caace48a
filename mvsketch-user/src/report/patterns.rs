//! The patterns of one epoch and direction. Its JSON form is stable: fields may only be added.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::epoch::{Direction, Epoch, Explanation, Found};

/// People see no smaller pattern beside the hitters, and no more.
const LEAST_SHOWN: f64 = 0.05;
const MOST_SHOWN: usize = 5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Patterns {
    pub start: Timestamp,
    /// For a sum over many epochs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end: Option<Timestamp>,
    pub seconds: f64,
    pub direction: Option<Direction>,
    pub packets: u64,
    pub bytes: u64,
    #[serde(flatten)]
    pub explanation: Explanation,
    /// As in a [report](super::Report).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing_nodes: Vec<String>,
}

impl Patterns {
    /// One for each direction that was sampled.
    pub fn of(epoch: &Epoch) -> Vec<Self> {
        let lanes = epoch.lanes.iter();
        let sampled = lanes.filter_map(|lane| Some((lane, lane.explanation.clone()?)));
        Vec::from_iter(sampled.map(|(lane, explanation)| Self {
            start: epoch.nominal_start(),
            end: None,
            seconds: epoch.duration.as_secs_f64(),
            direction: lane.direction,
            packets: lane.totals.packets,
            bytes: lane.totals.bytes,
            explanation,
            nodes: epoch.coverage.nodes(),
            missing_nodes: epoch.coverage.missing.clone(),
        }))
    }

    /// The same, for whoever may keep many.
    pub fn without_samples(epoch: &Epoch) -> Vec<Self> {
        let mut all = Self::of(epoch);
        (all.iter_mut()).for_each(|it| it.explanation.samples = Default::default());
        all
    }

    pub fn totals(&self) -> [u64; 2] {
        [self.packets, self.bytes]
    }

    /// Those that the hitters do not explain already.
    pub fn beside_hitters(&self) -> impl Iterator<Item = &Found> {
        let is_shown = |it: &&Found| it.diffuse && it.share(self.totals()) >= LEAST_SHOWN;
        self.explanation
            .patterns
            .iter()
            .filter(is_shown)
            .take(MOST_SHOWN)
    }

    /// Such as `94% of the packets`, or of the bytes where that is more.
    pub fn share_in_words(&self, found: &Found) -> String {
        let of_packets = found.packets.estimate as f64 / self.packets.max(1) as f64;
        let share = found.share(self.totals());
        let unit = if share > 1.25 * of_packets {
            "bytes"
        } else {
            "packets"
        };
        let percent = 100.0 * if unit == "bytes" { share } else { of_packets };
        let decimals = usize::from(!(10.0..99.5).contains(&percent) && percent < 100.0);
        format!("{percent:.decimals$}% of the {unit}")
    }
}
