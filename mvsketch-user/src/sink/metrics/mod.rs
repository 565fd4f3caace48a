//! Prometheus metrics. Counters live in the registry. Flow series are built afresh from the latest
//! reports for each scrape, so that they vanish with their flows.

mod families;
mod flows;
mod patterns;
mod totals;
mod window;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use prometheus::{Histogram, Registry, TextEncoder};

pub use families::Families;
use totals::Counters;
use window::{Summary, Window};

use super::Sink;
use crate::context::timer;
use crate::detector::Outcome;
use crate::epoch::{Epoch, Interval, floor, later};
use crate::report::{Patterns, Report, Topic};
use crate::view::Names;

/// The sink that keeps the metrics.
pub struct Recorder {
    metrics: Metrics,
    counters: Counters,
    detection_time: Histogram,
    window: Duration,
    windows: BTreeMap<Topic, Window>,
}

/// What the HTTP server reads. Clones share their state, and reading changes nothing.
#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    /// Locked only to copy the pointer, so that a scrape never holds up an epoch.
    latest: Arc<Mutex<Arc<Latest>>>,
}

#[derive(Default)]
pub struct Latest {
    /// It ends no later than the next begins.
    pub epoch: Option<Interval>,
    pub reports: Vec<Report>,
    pub patterns: Vec<Patterns>,
    /// What the numbers in the samples' keys stand for.
    pub names: Names,
    /// One for each report.
    summaries: Vec<Summary>,
}

impl Metrics {
    pub fn latest(&self) -> Arc<Latest> {
        self.latest.lock().expect("no holder panics").clone()
    }

    /// The text exposition format.
    pub fn scrape(&self) -> Result<String> {
        let (mut families, latest) = (Families::default(), self.latest());
        for (report, summary) in latest.reports.iter().zip(&latest.summaries) {
            flows::add(&mut families, report);
            summary.export(&mut families, report);
        }
        (latest.patterns.iter()).for_each(|it| patterns::add(&mut families, it));
        let mut all = self.registry.gather();
        all.extend(families.finish());
        Ok(TextEncoder::new().encode_to_string(&all)?)
    }
}

impl Recorder {
    pub fn new(registry: &Registry, window: Duration) -> Result<Self> {
        Ok(Self {
            metrics: Metrics {
                registry: registry.clone(),
                latest: Arc::default(),
            },
            counters: Counters::new(registry)?,
            detection_time: timer(
                registry,
                "detection",
                "Time to find an epoch's heavy flows.",
            )?,
            window,
            windows: BTreeMap::new(),
        })
    }

    pub fn metrics(&self) -> Metrics {
        self.metrics.clone()
    }
}

impl Sink for Recorder {
    fn accept(&mut self, outcome: &Outcome) -> Result<()> {
        self.detection_time
            .observe(outcome.detection_time.as_secs_f64());
        self.counters.add(&outcome.epoch);
        // A view that the source no longer gives takes its window with it.
        let mut earlier = std::mem::take(&mut self.windows);
        let mut summaries = Vec::new();
        for (report, findings) in outcome.reports.iter().zip(&outcome.findings) {
            let mut window = earlier
                .remove(&report.topic())
                .unwrap_or_else(|| Window::new(self.window));
            if !outcome.epoch.is_sliver() {
                window.add(report, findings.unlisted_upper(report));
            }
            summaries.push(window.summarise());
            self.windows.insert(report.topic(), window);
        }
        let reports = outcome.reports.clone();
        *self.metrics.latest.lock().expect("no holder panics") = Arc::new(Latest {
            epoch: Some(interval(&outcome.epoch)),
            reports,
            patterns: Patterns::of(&outcome.epoch),
            names: outcome.epoch.names.clone(),
            summaries,
        });
        Ok(())
    }
}

fn interval(epoch: &Epoch) -> Interval {
    let (from, end) = (epoch.start, later(epoch.start, epoch.duration));
    let boundary = floor(end, epoch.period);
    let is_jitter = end.duration_since(boundary) < boundary.duration_since(from);
    let to = if is_jitter { boundary } else { end };
    Interval { from, to }
}
