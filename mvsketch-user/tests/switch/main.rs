//! The switch programs, their model and `mvsketch switch`.
//!
//! `bounds` and `recorded` run anywhere. `live` and `merged` need p4c and BMv2, and `tofino` needs
//! Tofino's compiler: `cargo xtask p4` runs those too.

mod bounds;
mod live;
mod merged;
mod recorded;
mod tofino;

mod fake;
mod reader;
mod recording;
mod simple_switch;
mod tools;
mod traffic;
