//! What a source and the sinks share with whatever runs them.

mod backlog;
mod health;
mod intake;
mod metric;
mod pending;
pub mod signals;
mod stop;
pub mod supervisor;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use prometheus::Registry;

pub use backlog::{Backlog, Hold};
pub use health::Health;
pub use intake::Intake;
pub use metric::{register, timer};
pub use pending::Pending;
pub use stop::Stop;

#[derive(Clone, Default)]
pub struct Context {
    pub registry: Registry,
    pub health: Health,
    pub stop: Stop,
    pub backlog: Backlog,
    /// Set while an alert rule is about patterns, so that the ordinary ones are counted too.
    pub wants_all_patterns: Arc<AtomicBool>,
    pub networks: Intake,
}
