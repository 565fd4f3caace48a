//! Generated traffic and its exact counts, for benchmarks and experiments.

mod alias;
mod exact;
mod generate;
mod packet;
mod product;
mod timer;

pub use exact::{Counts, Score, Truth};
pub use generate::Workload;
pub use packet::{FlowKey, Packet};
pub use product::{batches, count, epoch, view};
pub use timer::cpu_seconds;
