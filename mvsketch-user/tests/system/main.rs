//! Tests against real servers. `cargo xtask test` runs each as root in a network namespace of its own.

mod prometheus;
#[path = "../support/mod.rs"]
mod support;
