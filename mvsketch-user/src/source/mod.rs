//! Where epochs come from. Sources know nothing of sinks.

pub mod capture;
mod clock;
pub mod demo;
mod explainer;
pub mod files;
pub(crate) mod fleet;
pub mod framing;
pub mod kernel;
pub mod switch;

use std::sync::mpsc::Receiver;

use anyhow::Result;

pub(crate) use clock::Clock;
pub use explainer::Explainer;

use crate::context::Stop;
use crate::epoch::Epoch;

pub trait Source {
    /// Waits for the next epoch. Once asked to stop, a live source gives what it still holds, and
    /// then `None`.
    fn next_epoch(&mut self, stop: &Stop) -> Result<Option<Epoch>>;
}

/// The epochs of a source that runs on another thread.
impl Source for Receiver<Epoch> {
    fn next_epoch(&mut self, _: &Stop) -> Result<Option<Epoch>> {
        Ok(self.recv().ok())
    }
}
