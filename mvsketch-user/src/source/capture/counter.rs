//! The open epoch: exact totals, and a table for each view.

use std::sync::Arc;

use mvsketch_common::layout::ViewSettings;

use super::reader::{Frame, Unmeasured};
use crate::epoch::{Lane, Totals, View};
use crate::sketch::{Batch, Engine, Seed, Shape, Table};

pub struct Counter {
    pub totals: Totals,
    unmeasured: Vec<(Unmeasured, u64)>,
    batch: Box<Batch>,
    tables: Vec<(View, ViewSettings, Table)>,
    engine: Engine,
}

impl Counter {
    pub fn new(views: &[View], shape: Shape, seed: &Arc<Seed>) -> Self {
        let table = |view: &View| (*view, view.settings(), Table::new(shape, seed.clone()));
        Self {
            totals: Totals::default(),
            unmeasured: Vec::new(),
            batch: Box::default(),
            tables: views.iter().map(table).collect(),
            engine: Engine::fastest(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.totals.packets == 0
    }

    #[inline(always)]
    pub fn count(&mut self, frame: &Frame) {
        self.totals.packets += 1;
        self.totals.bytes += u64::from(frame.bytes);
        match frame.key {
            Ok(key) => self.batch.push(&key, frame.bytes),
            Err(reason) => self.count_unmeasured(reason),
        }
        if self.batch.is_full() {
            self.flush();
        }
    }

    /// Takes what was counted, and leaves the counter empty.
    pub fn seal(&mut self) -> Lane {
        self.flush();
        let mut totals = std::mem::take(&mut self.totals);
        for (reason, packets) in self.unmeasured.drain(..) {
            totals.add_unmeasured(reason.name(), packets);
        }
        let sketches = self
            .tables
            .iter_mut()
            .map(|(view, _, table)| (*view, table.seal()));
        Lane {
            shortlists: Vec::new(),
            direction: None,
            totals,
            sketches: sketches.collect(),
        }
    }

    fn count_unmeasured(&mut self, reason: Unmeasured) {
        match self
            .unmeasured
            .iter_mut()
            .find(|(known, _)| *known == reason)
        {
            Some((_, packets)) => *packets += 1,
            None => self.unmeasured.push((reason, 1)),
        }
    }

    #[inline(never)]
    fn flush(&mut self) {
        for (_, view, table) in &mut self.tables {
            self.engine.count(&self.batch, view, table);
        }
        self.batch.clear();
    }
}
