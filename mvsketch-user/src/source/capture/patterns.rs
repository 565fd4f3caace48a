//! A capture's patterns. One reading samples each epoch and finds them, and a second counts them.

use std::time::Duration;

use jiff::Timestamp;
use mvsketch_common::layout::{Family, Traffic};
use mvsketch_common::{Field, Fields, Key};

use crate::epoch::{Explanation, Figure, Lane};
use crate::pattern::{Pattern, Sampler};
use crate::source::Explainer;
use crate::view::Names;
use crate::view::filter::Test;

/// What a reading does for patterns, in each lane.
#[derive(Default)]
pub enum Role {
    #[default]
    None,
    Scout(Scout),
    Prover(Vec<Proof>),
}

pub struct Scout {
    lanes: Vec<(Sampler, Explainer)>,
    /// For each family, unless there is no filter.
    tests: Option<[Test; 3]>,
    /// Packets of the record in hand, which wait for the rest of their keys.
    picked: Vec<(usize, Family, Key, u32)>,
}

pub struct Proof {
    explanation: Explanation,
    counts: Vec<(Pattern, Traffic)>,
}

impl Role {
    pub fn scout(lanes: usize, tests: Option<[Test; 3]>) -> Self {
        Self::Scout(Scout {
            lanes: (0..lanes).map(|_| Default::default()).collect(),
            tests,
            picked: Vec::new(),
        })
    }

    /// For the patterns that a scout found in these lanes. Also gives the fields that they need.
    pub fn prover(lanes: &[Lane]) -> (Self, Fields) {
        let proof = |lane: &Lane| {
            let explanation = lane.explanation.clone().unwrap_or_default();
            let patterns = explanation.patterns.iter().filter_map(|it| it.pattern);
            Proof {
                counts: patterns.map(|it| (it, Traffic::default())).collect(),
                explanation,
            }
        };
        let proofs = Vec::from_iter(lanes.iter().map(proof));
        let counts = || proofs.iter().flat_map(|proof| &proof.counts);
        let is_needed = |field: &Field| counts().any(|(pattern, _)| pattern.has(*field));
        let fields = Field::ALL.into_iter().filter(is_needed).collect();
        (Self::Prover(proofs), fields)
    }

    #[inline(always)]
    pub fn see(&mut self, lane: usize, family: Family, key: &Key, bytes: u32) {
        match self {
            Self::None => {}
            Self::Scout(scout) => {
                let passes = |tests: &[Test; 3]| tests[family as usize].passes(key, bytes);
                if scout.tests.as_ref().is_none_or(passes) && scout.lanes[lane].0.wants_next() {
                    scout.picked.push((lane, family, *key, bytes));
                }
            }
            Self::Prover(proofs) => {
                for (pattern, count) in &mut proofs[lane].counts {
                    if pattern.matches(family, key) {
                        count.packets += 1;
                        count.bytes += u64::from(bytes);
                    }
                }
            }
        }
    }

    /// Ends a record. `whole` gives its key with every field, unless `see` had that.
    #[inline(always)]
    pub fn complete(&mut self, whole: impl FnOnce() -> Option<Key>) {
        if let Self::Scout(Scout { lanes, picked, .. }) = self
            && !picked.is_empty()
        {
            std::hint::cold_path();
            let whole = whole();
            for (lane, family, key, bytes) in picked.drain(..) {
                lanes[lane].0.add(family, whole.unwrap_or(key), bytes);
            }
        }
    }

    /// Gives each lane of an epoch its explanation.
    pub fn explain(
        &mut self,
        lanes: &mut [Lane],
        start: Timestamp,
        duration: Duration,
        names: &Names,
    ) {
        match self {
            Self::None => {}
            Self::Scout(scout) => {
                for (lane, (sampler, explainer)) in lanes.iter_mut().zip(&mut scout.lanes) {
                    explainer.study(sampler.seal(), start, duration);
                    lane.explanation =
                        Some(explainer.explanation(lane.totals.traffic(), &[], names));
                }
            }
            Self::Prover(proofs) => {
                for (lane, mut proof) in lanes.iter_mut().zip(proofs.drain(..)) {
                    for (found, (_, count)) in
                        proof.explanation.patterns.iter_mut().zip(proof.counts)
                    {
                        [found.packets, found.bytes] =
                            [count.packets, count.bytes].map(Figure::exactly);
                        found.exact = true;
                    }
                    proof
                        .explanation
                        .keep_leading([lane.totals.packets, lane.totals.bytes], usize::MAX);
                    lane.explanation = Some(proof.explanation);
                }
            }
        }
    }
}
