//! One direction's exact totals in a piece, with their peak.

use super::ALLOCATION;
use crate::epoch::{Direction, Epoch, LARGEST, Lane, Totals};
use crate::report::Peak;

#[derive(Clone)]
pub struct Tally {
    pub direction: Option<Direction>,
    /// Packets and bytes.
    pub traffic: [u64; 2],
    pub peak: Peak,
    undirected_bytes: u64,
    late: u64,
    /// A map would take more memory than all the rest.
    unmeasured: Box<[(Box<str>, u64)]>,
}

impl Tally {
    pub fn of(lane: &Lane, epoch: &Epoch) -> Self {
        let rate = |amount: u64| amount as f64 / peak_seconds(epoch);
        let peak = Peak {
            packets: rate(lane.totals.packets),
            bytes: rate(lane.totals.bytes),
            packets_at: epoch.nominal_start(),
            bytes_at: epoch.nominal_start(),
        };
        Self::new(lane.direction, &lane.totals, peak)
    }

    /// There must be at least one.
    pub fn sum(parts: &[&Self]) -> Self {
        let add = |sum: &mut u64, more: u64| *sum = sum.saturating_add(more).min(LARGEST as u64);
        let (mut totals, mut peak) = (Totals::default(), parts[0].peak);
        for part in parts {
            add(&mut totals.packets, part.traffic[0]);
            add(&mut totals.bytes, part.traffic[1]);
            add(&mut totals.undirected_bytes, part.undirected_bytes);
            add(&mut totals.late, part.late);
            for (reason, packets) in &part.unmeasured {
                totals.add_unmeasured(reason, *packets);
            }
            peak = peak.max(part.peak);
        }
        Self::new(parts[0].direction, &totals, peak)
    }

    pub fn totals(&self) -> Totals {
        let unmeasured = self.unmeasured.iter();
        Totals {
            packets: self.traffic[0],
            bytes: self.traffic[1],
            unmeasured: (unmeasured.map(|(reason, it)| (reason.to_string(), *it))).collect(),
            undirected_bytes: self.undirected_bytes,
            late: self.late,
            ..Totals::default()
        }
    }

    pub fn bytes(&self) -> usize {
        let reasons = (self.unmeasured.iter()).map(|it| size_of_val(it) + it.0.len() + ALLOCATION);
        reasons.sum()
    }

    fn new(direction: Option<Direction>, totals: &Totals, peak: Peak) -> Self {
        let unmeasured = totals.unmeasured.iter();
        Self {
            direction,
            traffic: [totals.packets, totals.bytes],
            peak,
            undirected_bytes: totals.undirected_bytes,
            late: totals.late,
            unmeasured: (unmeasured.map(|(reason, it)| (reason.as_str().into(), *it))).collect(),
        }
    }
}

/// A few packets in a sliver of an epoch must not make a peak that never lasted.
pub fn peak_seconds(epoch: &Epoch) -> f64 {
    let length = match epoch.is_sliver() {
        true => epoch.period / 2,
        false => epoch.duration,
    };
    match length.is_zero() {
        // As in a report, there is then no rate.
        true => f64::INFINITY,
        false => length.as_secs_f64(),
    }
}
