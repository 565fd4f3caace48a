//! One direction's patterns in a piece, without what can be written again from their keys.

use foldhash::HashMap;
use jiff::Timestamp;

use super::ALLOCATION;
use crate::epoch::{Explanation, Figure, Found, MOST_PATTERNS};
use crate::pattern::{Forms, Trend};
use crate::view::FlowKey;

#[derive(Clone, Default)]
pub struct KeptPatterns {
    sample_count: u64,
    /// The most telling first.
    all: Box<[Kept]>,
}

#[derive(Clone)]
struct Kept {
    /// As JSON, which is the shortest form that it has.
    key: Box<str>,
    figures: [Figure; 2],
    /// The most packets and bytes a second that it had in one epoch.
    peak: [f32; 2],
    since: Timestamp,
    normal_share: Option<f64>,
    trend: Option<Trend>,
    is_exact: bool,
    is_diffuse: bool,
    has_tags: bool,
}

/// The packets and bytes of all the traffic, and the seconds that it took.
pub type Whole = ([u64; 2], f64);

impl KeptPatterns {
    pub fn of(explanation: &Explanation, whole: Whole) -> Self {
        let rate = |it: Figure| (it.estimate as f64 / whole.1) as f32;
        let peaks = (explanation.patterns.iter()).map(|it| [it.packets, it.bytes].map(rate));
        Self::with_peaks(explanation, peaks, whole)
    }

    pub fn with_peaks(
        explanation: &Explanation,
        peaks: impl Iterator<Item = [f32; 2]>,
        whole: Whole,
    ) -> Self {
        let kept = |(found, peak): (&Found, _)| Kept {
            key: text(&found.key).into(),
            figures: [found.packets, found.bytes],
            peak,
            since: found.since,
            normal_share: found.normal_share,
            trend: found.trend,
            is_exact: found.exact,
            is_diffuse: found.diffuse,
            has_tags: found.filter == Forms::of(&found.key, true),
        };
        let mut all = Vec::from_iter(explanation.patterns.iter().zip(peaks).map(kept));
        rank(&mut all, whole);
        Self {
            sample_count: explanation.sample_count,
            all: all.into(),
        }
    }

    /// Each part comes with the packets and bytes of all its traffic.
    pub fn sum(parts: &[(&Self, [u64; 2])], whole: Whole) -> Self {
        let mut rough = HashMap::<&str, Kept>::default();
        for it in parts.iter().flat_map(|(part, _)| &part.all) {
            let add = |sum: &mut Kept| {
                sum.figures = [0, 1].map(|unit| sum.figures[unit] + it.figures[unit]);
                sum.peak = [0, 1].map(|unit| sum.peak[unit].max(it.peak[unit]));
                sum.trend = sum.trend.max(it.trend);
            };
            (rough.entry(&it.key).and_modify(add)).or_insert_with(|| it.clone());
        }
        let mut leading = Vec::from_iter(rough.into_values());
        rank(&mut leading, whole);
        leading.truncate(MOST_PATTERNS);
        let peaks = HashMap::from_iter(leading.iter().filter_map(|it| Some((it.key()?, it.peak))));

        let unpacked = Vec::from_iter(parts.iter().map(|(part, _)| part.explanation()));
        let explained = Vec::from_iter(unpacked.iter().zip(parts.iter().map(|part| part.1)));
        let sum = Explanation::sum(&explained, |key| peaks.contains_key(key));
        Self::with_peaks(&sum, sum.patterns.iter().map(|it| peaks[&it.key]), whole)
    }

    pub fn explanation(&self) -> Explanation {
        let found = |it: &Kept| {
            let key = it.key()?;
            Some(Found {
                exact: it.is_exact,
                packets: it.figures[0],
                bytes: it.figures[1],
                trend: it.trend,
                since: it.since,
                normal_share: it.normal_share,
                diffuse: it.is_diffuse,
                filter: Forms::of(&key, it.has_tags),
                pattern: None,
                key,
            })
        };
        Explanation {
            sample_count: self.sample_count,
            patterns: self.all.iter().filter_map(found).collect(),
            ..Explanation::default()
        }
    }

    /// In the order of the explanation.
    pub fn peaks(&self) -> Vec<[f32; 2]> {
        self.all.iter().map(|it| it.peak).collect()
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn thinned(&self, most: usize) -> Self {
        Self {
            sample_count: self.sample_count,
            all: self.all[..most.min(self.all.len())].into(),
        }
    }

    pub fn bytes(&self) -> usize {
        let each = |it: &Kept| size_of::<Kept>() + it.key.len() + ALLOCATION;
        self.all.iter().map(each).sum()
    }
}

impl Kept {
    fn key(&self) -> Option<FlowKey> {
        serde_json::from_str(&self.key).ok()
    }
}

/// By its share, and by its peak against the mean of all traffic, so that a short burst is not lost
/// among patterns that merely last. The peak of one that was new counts twice.
fn rank(all: &mut [Kept], (totals, seconds): Whole) {
    let worth = |it: &Kept| {
        let weight = seconds
            * if it.trend > Some(Trend::Steady) {
                2.0
            } else {
                1.0
            };
        let [packets, bytes] = [0, 1].map(|unit| {
            let own = it.figures[unit].estimate as f64 + f64::from(it.peak[unit]) * weight;
            own / totals[unit].max(1) as f64
        });
        packets.max(bytes)
    };
    all.sort_by(|a, b| {
        worth(b)
            .total_cmp(&worth(a))
            .then_with(|| a.key.cmp(&b.key))
    });
}

fn text(key: &FlowKey) -> String {
    serde_json::to_string(key).expect("a key is texts and numbers")
}
