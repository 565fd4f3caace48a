//! What a source and the sinks share with whatever runs them.

mod backlog;
mod health;
mod intake;
mod metric;
mod pending;
pub mod signals;
mod stop;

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
    pub networks: Intake,
}
