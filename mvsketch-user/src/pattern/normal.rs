//! Samples of earlier epochs, which tell whether a pattern is new and what its filter would hit.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::mask::Pattern;
use super::sample::{Sample, Weighed};

const EPOCHS: usize = 64;
/// Of all the epochs together.
const SAMPLES: usize = 8192;
/// By how much its rate must exceed the earlier one.
const NEW: f64 = 10.0;
const GROWN: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Trend {
    Steady,
    Grown,
    New,
}

impl Trend {
    pub fn name(self) -> &'static str {
        match self {
            Self::Steady => "steady",
            Self::Grown => "grown",
            Self::New => "new",
        }
    }
}

#[derive(Default)]
pub struct Normal {
    /// Each with its seconds, the oldest first.
    epochs: VecDeque<(Vec<Sample>, f64)>,
    /// A flood may have begun near its end, so it counts only while there is no other.
    latest: Option<(Vec<Sample>, f64)>,
    samples: Vec<Sample>,
    seconds: f64,
    random: Option<fastrand::Rng>,
}

impl Normal {
    pub fn add(&mut self, samples: &[Sample], seconds: f64) {
        let bare = |sample: &Sample| Sample {
            headers: Box::default(),
            ..*sample
        };
        let latest = (samples.iter().map(bare).collect(), seconds);
        self.epochs.extend(self.latest.replace(latest));
        self.epochs
            .drain(..self.epochs.len().saturating_sub(EPOCHS));
        let most = SAMPLES / self.epochs.len().max(1);
        let random = self
            .random
            .get_or_insert_with(|| fastrand::Rng::with_seed(1));
        for (samples, _) in self.epochs.iter_mut().filter(|it| it.0.len() > most) {
            let factor = samples.len() as f64 / most as f64;
            random.shuffle(samples);
            samples.truncate(most);
            samples.shrink_to_fit();
            samples
                .iter_mut()
                .for_each(|sample| sample.weight *= factor);
        }
        let alone = self.latest.iter().filter(|_| self.epochs.is_empty());
        let epochs = self.epochs.iter().chain(alone);
        self.seconds = epochs.clone().map(|(_, seconds)| seconds).sum();
        self.samples = epochs.flat_map(|(samples, _)| samples).cloned().collect();
    }

    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    /// What share of the earlier packets or bytes, whichever is more, the pattern would have matched.
    pub fn share(&self, pattern: &Pattern) -> Option<f64> {
        let (matched, all) = (
            Weighed::matching(&self.samples, pattern),
            Weighed::of(&self.samples),
        );
        (self.seconds > 0.0).then(|| matched.share(all))
    }

    /// Compares what a pattern has in so many seconds with what it had. Also gives the part of its
    /// packets that is more than normal.
    pub fn trend(&self, pattern: &Pattern, now: Weighed, seconds: f64) -> Option<(Trend, f64)> {
        (self.seconds > 0.0 && seconds > 0.0).then_some(())?;
        let (before, all) = (
            Weighed::matching(&self.samples, pattern),
            Weighed::of(&self.samples),
        );
        // Both counts are random, so each is moved towards the other by two standard deviations.
        let [now_count, count] = [now, before].map(|it| it.samples as f64);
        let least_now = (1.0 - 2.0 / now_count.sqrt()).max(0.0) / seconds;
        let one_sample = (all.packets / all.samples as f64).max(1.0);
        // Also when every packet was sampled: a brief first epoch can be empty by chance.
        let missed = (2.0 * count.sqrt() + 1.0) * one_sample;
        let most_packets = (before.packets + missed) / self.seconds;
        let size = match before.samples {
            0 => now.bytes / now.packets,
            _ => before.bytes / before.packets,
        };
        let ratio = least_now * now.packets.max(now.bytes / size) / most_packets;
        let excess = 1.0 - (before.packets / self.seconds) / (now.packets / seconds);
        let trend = match ratio {
            NEW.. => Trend::New,
            GROWN.. if before.samples == 0 => Trend::New,
            GROWN.. => Trend::Grown,
            _ => Trend::Steady,
        };
        Some((trend, excess))
    }
}

#[cfg(test)]
mod tests {
    use mvsketch_common::layout::Family;

    use super::*;

    #[test]
    fn a_moment_of_silence_does_not_make_all_traffic_new() {
        let now = Weighed {
            samples: 1000,
            sampled_bytes: 60_000,
            packets: 1000.0,
            bytes: 60_000.0,
        };
        for (silence, expected) in [(0.005, Trend::Steady), (5.0, Trend::New)] {
            let mut normal = Normal::default();
            normal.add(&[], silence);
            let trend = normal.trend(&Pattern::all_of(Family::Ipv4), now, 5.0);
            assert_eq!(trend.unwrap().0, expected);
        }
    }
}
