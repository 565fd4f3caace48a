//! Several nodes' epochs as one, added one at a time in fixed memory.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;

use super::lane_merge::LaneMerge;
use super::limits::MAX_KINDS;
use super::timing::Timing;
use crate::epoch::{Epoch, Part, Renumbering, is_even};
use crate::sketch::Stretch;

#[derive(Default)]
pub struct Merge {
    timing: Timing,
    /// Whether it is one side of a comparison, whose parts are not stretched.
    is_of_amounts: bool,
    /// The times, the names and the missing nodes so far.
    frame: Option<Epoch>,
    /// Whether each is a full epoch.
    parts: BTreeMap<(String, Timestamp), bool>,
    lanes: Vec<LaneMerge>,
}

impl Merge {
    pub(super) fn new(timing: Timing) -> Self {
        Self {
            timing,
            ..Self::default()
        }
    }

    pub(super) fn of_amounts(duration: Duration) -> Self {
        Self {
            is_of_amounts: true,
            ..Self::new(Timing::of_length(duration))
        }
    }

    /// Takes an epoch that came from a snapshot. One that is refused changes nothing.
    pub fn add(&mut self, mut epoch: Epoch) -> Result<()> {
        self.check(&epoch)?;
        let (watched, period) = (self.timing.watched(&epoch), epoch.period);
        let frame = self.frame.get_or_insert_with(|| {
            self.lanes = epoch.lanes.iter().map(LaneMerge::new).collect();
            let duration = self.timing.duration.unwrap_or(watched);
            let is_on_time = epoch.live && is_even(duration, period, period);
            Epoch {
                start: epoch.start,
                duration: if is_on_time { period } else { duration },
                period,
                ..Epoch::default()
            }
        });
        frame.start = frame.start.min(epoch.start);
        frame.live |= epoch.live && !self.is_of_amounts;
        frame.coverage.missing.extend(epoch.coverage.missing);

        let is_even =
            self.is_of_amounts || period.is_zero() || is_even(watched, frame.duration, period);
        let stretch = match is_even {
            true => Stretch::NONE,
            false => Stretch::between(watched, frame.duration),
        };
        let parts = epoch.coverage.parts.drain(..);
        (self.parts).extend(parts.map(|part| ((part.node, part.start), part.full && is_even)));
        let renumbering = Renumbering::adopt(&mut frame.names, &epoch.names);
        for (merged, lane) in self.lanes.iter_mut().zip(epoch.lanes) {
            merged.add(lane, stretch, &renumbering);
        }
        Ok(())
    }

    pub fn finish(self) -> Option<Epoch> {
        let mut epoch = self.frame?;
        epoch.coverage.parts = self
            .parts
            .into_iter()
            .map(|((node, start), full)| Part { node, start, full })
            .collect();
        epoch.coverage.missing.sort();
        epoch.coverage.missing.dedup();
        epoch.lanes = self.lanes.into_iter().map(LaneMerge::finish).collect();
        Some(epoch)
    }

    /// A part of the epoch that is in this merge already.
    pub fn repeats<'a>(&self, epoch: &'a Epoch) -> Option<&'a Part> {
        epoch
            .coverage
            .parts
            .iter()
            .find(|part| self.parts.contains_key(&(part.node.clone(), part.start)))
    }

    fn check(&self, epoch: &Epoch) -> Result<()> {
        let has_flows = epoch
            .lanes
            .iter()
            .any(|lane| lane.sketches.len() + lane.shortlists.len() > 0);
        ensure!(
            has_flows,
            "it holds totals but no sketch, as when a switch's counter wrapped"
        );
        if let Some(Part { node, start, .. }) = self.repeats(epoch) {
            bail!("the epoch of node {node:?} at {start} is given twice");
        }
        if self.frame.is_some() {
            let pairs = || self.lanes.iter().zip(&epoch.lanes);
            ensure!(
                self.lanes.len() == epoch.lanes.len()
                    && pairs().all(|(merged, lane)| merged.matches(lane)),
                "it has different views or directions"
            );
            ensure!(
                pairs().all(|(merged, lane)| merged.kinds_with(lane) <= MAX_KINDS),
                "a view would have sketches of more than {MAX_KINDS} shapes, seeds and hashes; give the nodes one seed file"
            );
            ensure!(
                pairs().all(|(merged, lane)| merged.has_room_for(lane)),
                "the merged totals would pass 2^60"
            );
        }
        Ok(())
    }
}
