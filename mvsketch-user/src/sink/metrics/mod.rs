//! Prometheus metrics. Counters live in the registry. Flow series are built afresh from the latest
//! reports for each scrape, so that they vanish with their flows.

mod families;
mod flows;
mod totals;

use std::sync::{Arc, Mutex};

use anyhow::Result;
use prometheus::core::Collector;
use prometheus::{Registry, TextEncoder};

pub use families::Families;
use totals::Counters;

use super::Sink;
use crate::detector::Outcome;
use crate::report::Report;

/// Adds a new metric to the registry, and returns it.
pub fn register<M: Collector + Clone + 'static>(
    registry: &Registry,
    metric: prometheus::Result<M>,
) -> Result<M> {
    let metric = metric?;
    registry.register(Box::new(metric.clone()))?;
    Ok(metric)
}

/// The sink that the HTTP server reads from. Clones share their state.
#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    counters: Arc<Mutex<Counters>>,
    /// Locked only to copy the pointer, so that a scrape never holds up an epoch.
    latest: Arc<Mutex<Arc<Vec<Report>>>>,
}

impl Metrics {
    pub fn new(registry: &Registry) -> Result<Self> {
        let counters = Arc::new(Mutex::new(Counters::new(registry)?));
        Ok(Self {
            registry: registry.clone(),
            counters,
            latest: Arc::default(),
        })
    }

    pub fn latest(&self) -> Arc<Vec<Report>> {
        self.latest.lock().expect("no holder panics").clone()
    }

    /// The text exposition format.
    pub fn scrape(&self) -> Result<String> {
        let mut families = Families::default();
        for report in self.latest().iter() {
            flows::add(&mut families, report);
        }
        let mut all = self.registry.gather();
        all.extend(families.finish());
        Ok(TextEncoder::new().encode_to_string(&all)?)
    }
}

impl Sink for Metrics {
    fn accept(&mut self, outcome: &Outcome) {
        self.counters
            .lock()
            .expect("no holder panics")
            .add(&outcome.epoch);
        let reports = Arc::new(outcome.reports.clone());
        *self.latest.lock().expect("no holder panics") = reports;
    }
}
