//! Named sets of prefixes.

pub mod list;
