//! Looks for patterns on a thread of its own, so that a slow search cannot delay a swap.
//!
//! The last study says which patterns there are. Their figures are always the epoch's own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use jiff::Timestamp;

use super::maps::Evidence;
use crate::epoch::{Epoch, Explanation, Figure, Found, MOST_PATTERNS, Traffic};
use crate::pattern::{Pattern, Sample};
use crate::source::explainer::{Explainer, estimate};
use crate::view::Names;

/// Shorter epochs are not all studied, which would take too much of a core.
const BETWEEN_STUDIES: Duration = Duration::from_secs(1);

pub struct Discovery {
    studies: Sender<Study>,
    findings: Receiver<Vec<Finding>>,
    /// By lane.
    latest: Vec<Finding>,
    is_busy: bool,
    /// How much more must be watched before the next study.
    rest: Duration,
}

struct Study {
    lanes: Vec<(Vec<Sample>, Traffic)>,
    start: Timestamp,
    duration: Duration,
    names: Names,
}

#[derive(Clone, Default)]
struct Finding {
    present: Vec<Found>,
    worth_counting: Vec<Pattern>,
}

impl Discovery {
    /// The thread ends once this is dropped.
    pub fn start(lanes: usize, wants_all: Arc<AtomicBool>) -> Result<Self> {
        let ((studies, asked), (answers, findings)) = (channel::<Study>(), channel());
        let work = move || {
            let mut explainers = Vec::from_iter((0..lanes).map(|_| Explainer::default()));
            for study in asked {
                let find = |(explainer, (samples, total)): (&mut Explainer, _)| {
                    explainer.study(samples, study.start, study.duration);
                    Finding {
                        present: explainer.explanation(total, &[], &study.names).patterns,
                        worth_counting: explainer.worth_counting(wants_all.load(Ordering::Relaxed)),
                    }
                };
                let found = explainers.iter_mut().zip(study.lanes).map(find);
                answers.send(Vec::from_iter(found)).ok();
            }
        };
        let thread = thread::Builder::new().name("patterns".into());
        thread.spawn(work).context("cannot start a thread")?;
        Ok(Self {
            studies,
            findings,
            latest: vec![Finding::default(); lanes],
            is_busy: false,
            rest: Duration::ZERO,
        })
    }

    /// Gives each lane its explanation. It waits for the study for at most half an epoch.
    pub fn explain(&mut self, epoch: &mut Epoch, evidence: Vec<Evidence>) -> Result<()> {
        self.wait(Duration::ZERO)?;
        self.rest = self.rest.saturating_sub(epoch.period);
        if !self.is_busy && self.rest.is_zero() {
            let lanes = evidence.iter().zip(&epoch.lanes);
            let lanes = lanes.map(|(it, lane)| (it.samples.clone(), lane.totals.traffic()));
            let study = Study {
                lanes: lanes.collect(),
                start: epoch.start,
                duration: epoch.duration,
                names: epoch.names.clone(),
            };
            self.studies.send(study).ok();
            (self.is_busy, self.rest) = (true, BETWEEN_STUDIES);
            self.wait(epoch.period / 2)?;
        }
        for ((lane, evidence), finding) in epoch.lanes.iter_mut().zip(evidence).zip(&self.latest) {
            lane.explanation = Some(finding.measure(evidence, lane.totals.traffic()));
        }
        Ok(())
    }

    /// By lane, the most pressing first.
    pub fn worth_counting(&self) -> Vec<Vec<Pattern>> {
        Vec::from_iter(self.latest.iter().map(|it| it.worth_counting.clone()))
    }

    fn wait(&mut self, longest: Duration) -> Result<()> {
        match self.findings.recv_timeout(longest) {
            Ok(findings) => (self.latest, self.is_busy) = (findings, false),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                bail!("the search for patterns has failed; --no-patterns runs without it")
            }
        }
        Ok(())
    }
}

impl Finding {
    /// Leaves out the patterns that no packet of the epoch is known to match.
    fn measure(&self, Evidence { samples, counted }: Evidence, total: Traffic) -> Explanation {
        let measured = |found: &Found| {
            let pattern = found.pattern?;
            let count = counted.iter().find(|(it, _)| *it == pattern);
            let [packets, bytes] = match count {
                Some((_, count)) => [count.packets, count.bytes].map(Figure::exactly),
                None => estimate(&pattern, &samples, total),
            };
            (packets.lower > 0).then(|| Found {
                exact: count.is_some(),
                packets,
                bytes,
                ..found.clone()
            })
        };
        let mut explanation = Explanation {
            sample_count: samples.len() as u64,
            patterns: self.present.iter().filter_map(measured).collect(),
            samples: samples.into(),
        };
        explanation.keep_leading([total.packets, total.bytes], MOST_PATTERNS);
        explanation
    }
}
