//! Generated traffic and its exact counts, for benchmarks and experiments.

mod alias;
mod exact;
mod generate;
mod packet;

pub use exact::{Counts, Score, Truth};
pub use generate::Workload;
pub use packet::{FlowKey, Packet};
