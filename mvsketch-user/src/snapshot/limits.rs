//! What a snapshot may claim, checked before memory is spent on it.

use anyhow::{Result, bail, ensure};
use mvsketch_common::Key;
use mvsketch_common::layout::MAX_VIEWS;

use super::header::{Hash, Header};
use super::{CHECKSUM, PREAMBLE};
use crate::epoch::MOST_PATTERNS;
use crate::machine::available_memory;
use crate::sketch::hash::SLICE_COUNTERS;
use crate::sketch::{Ballot, Cell, Stretch};
use crate::units::memory;

pub const MAX_BYTES: usize = 1 << 30;
const MAX_HEADER_BYTES: usize = 64 << 20;
/// No count is larger, so that sums and signed differences cannot overflow. It is an exabyte.
pub const MAX_COUNT: u64 = 1 << 60;
/// The most sketches of one view, which differ in shape, seed or hash. Each one's candidates are
/// looked up in all the others.
pub const MAX_KINDS: usize = 16;
const MOST_BYTES_PER_NUMBER: u64 = 10;
/// A key, a flag, and five numbers.
const MOST_BYTES_PER_FLOW: u64 = size_of::<Key>() as u64 + 1 + 5 * MOST_BYTES_PER_NUMBER;
const MAX_LISTED_FLOWS: u64 = 1 << 22;
/// A listed flow can have 19 bytes, and takes about 160 in each of a list, its merge and a report.
const MEMORY_PER_LIST_BYTE: u64 = 25;

pub fn check_size(header: usize, body: usize) -> Result<()> {
    let [most, most_header] = [MAX_BYTES, MAX_HEADER_BYTES].map(|bytes| memory(bytes as u64));
    ensure!(
        header <= MAX_HEADER_BYTES && PREAMBLE + header + body + CHECKSUM <= MAX_BYTES,
        "it is oversized: a snapshot has at most {most}, and its header {most_header}"
    );
    Ok(())
}

impl Header {
    pub fn check(&self) -> Result<()> {
        ensure!(
            !self.parts.is_empty()
                && self
                    .parts
                    .is_sorted_by(|a, b| (&a.node, a.start) < (&b.node, b.start)),
            "its nodes are out of order"
        );
        ensure!(
            self.lanes.len() <= 2 && self.lanes.is_sorted_by(|a, b| a.direction < b.direction),
            "its directions are out of order"
        );
        ensure!(
            self.summary().has_possible_times(),
            "its interval is impossible"
        );
        for lane in &self.lanes {
            let mut views = lane.views();
            views.sort();
            ensure!(
                views.len() <= MAX_VIEWS && views.is_sorted_by(|a, b| a < b),
                "it has too many views, or one twice"
            );
            let patterns = lane.explanation.as_ref().map_or(&[][..], |it| &it.patterns);
            ensure!(
                patterns.len() <= MOST_PATTERNS
                    && (patterns.iter()).all(|it| it.is_possible([lane.packets, lane.bytes])),
                "its patterns are impossible"
            );
            let of_each_view = || lane.sketches.chunk_by(|a, b| a.view == b.view);
            ensure!(
                of_each_view().all(|sketches| sketches.len() <= MAX_KINDS * Stretch::CLASSES),
                "it has more than {MAX_KINDS} kinds of sketch of one view"
            );
            let totals = of_each_view().map(|sketches| {
                let totals = sketches.iter().map(|sketch| sketch.total);
                totals.fold(0, u64::saturating_add)
            });
            let counts = [lane.packets, lane.bytes, lane.undirected_bytes, lane.late]
                .into_iter()
                .chain(lane.unmeasured.values().copied());
            ensure!(
                counts.chain(totals).all(|count| count <= MAX_COUNT),
                "a total is above 2^60"
            );
            for sketch in &lane.sketches {
                ensure!(
                    sketch.shape().is_valid()
                        && sketch.stretch.is_valid()
                        && [0, SLICE_COUNTERS].contains(&sketch.slice_counters),
                    "{} has an impossible shape",
                    sketch.view
                );
                ensure!(
                    sketch.hash != Hash::Keyed || self.seed_of(sketch).is_some(),
                    "it names no seed"
                );
            }
        }
        Ok(())
    }

    /// A small file can describe a huge, empty sketch, or unpack to a huge list.
    pub fn check_memory(&self, body_bytes: usize) -> Result<()> {
        const NEGLIGIBLE: u64 = 64 << 20;
        // The sketch, its merge, and the merged epochs that the detector compares.
        let needed = self.buckets() * (4 * size_of::<Cell>() + size_of::<Ballot>()) as u64
            + u64::from(self.has_lists()) * body_bytes as u64 * MEMORY_PER_LIST_BYTE;
        match (needed > NEGLIGIBLE).then(available_memory).flatten() {
            Some(free) if needed > free => bail!(
                "it is oversized: it takes {} to merge, and {} are available",
                memory(needed),
                memory(free)
            ),
            _ => Ok(()),
        }
    }

    pub fn most_body_bytes(&self) -> u64 {
        let listed = u64::from(self.has_lists()) * MAX_LISTED_FLOWS;
        let sketches = self.lanes.iter().flat_map(|lane| &lane.sketches);
        let counters: usize = sketches.map(|sketch| sketch.slice_counters).sum();
        (self.buckets() + listed) * MOST_BYTES_PER_FLOW + counters as u64 * MOST_BYTES_PER_NUMBER
    }

    fn has_lists(&self) -> bool {
        self.lanes.iter().any(|lane| !lane.shortlists.is_empty())
    }

    fn buckets(&self) -> u64 {
        self.lanes
            .iter()
            .flat_map(|lane| &lane.sketches)
            .map(|sketch| sketch.shape().buckets() as u64)
            .sum()
    }
}
