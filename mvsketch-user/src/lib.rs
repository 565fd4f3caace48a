//! The inside of the `mvsketch` program, a library only so that tests and benchmarks can reach it.
//! Programs should use the command line, the JSON and the metrics, which are stable; this is not.
//!
//! There is one [`pipeline`]. A [`source`] produces [`epoch`]s, with a [`sketch`] for each
//! [`view`]. The [`detector`] turns neighbouring epochs into [`report`]s, and every [`sink`] reads
//! those.

#![doc(hidden)]

pub mod broker;
pub mod cli;
pub mod client;
mod context;
mod daemon;
pub mod detector;
pub mod directory;
pub mod epoch;
mod error;
pub mod history;
mod logging;
mod machine;
pub mod network;
mod page;
pub mod pattern;
mod pipeline;
pub mod report;
mod secrets;
pub mod sink;
pub mod sketch;
pub mod snapshot;
pub mod source;
mod text_file;
pub mod top;
pub mod units;
pub mod view;
mod worker;
