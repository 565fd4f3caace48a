//! Feeds the history, and tells its store.

use anyhow::Result;

use super::Sink;
use crate::detector::Outcome;
use crate::history::{History, Shelf, Store};

pub struct Chronicler {
    history: History,
    store: Option<Store>,
}

impl Chronicler {
    /// With a shelf, the history outlives the process.
    pub fn start(history: History, shelf: Option<Shelf>) -> Result<Self> {
        let shelf = shelf.filter(|_| !history.limits().span.is_zero());
        let store = shelf.map(|shelf| Store::start(history.clone(), shelf));
        Ok(Self {
            store: store.transpose()?,
            history,
        })
    }
}

impl Sink for Chronicler {
    fn accept(&mut self, outcome: &Outcome) -> Result<()> {
        self.history.add(outcome);
        self.store.iter().for_each(Store::note_change);
        Ok(())
    }

    fn finish(&mut self) {
        self.store.take().into_iter().for_each(Store::finish);
    }
}
