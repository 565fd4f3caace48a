//! Which nodes a merged epoch speaks for.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Nodes whose epochs are further than this share from the period take no part in changers: their
/// amounts would differ even if their rates did not.
const FULL_WITHIN: f64 = 0.05;

/// Empty for an epoch that was counted here.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Coverage {
    /// Sorted.
    pub parts: Vec<Part>,
    /// Nodes that were expected, and sent nothing usable in time.
    pub missing: Vec<String>,
}

/// One node's epoch. A node that restarts can have two in one interval.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Part {
    pub node: String,
    pub start: Timestamp,
    pub full: bool,
}

impl Coverage {
    pub fn nodes(&self) -> Vec<String> {
        let mut nodes: Vec<String> = self.parts.iter().map(|part| part.node.clone()).collect();
        nodes.dedup();
        nodes
    }
}

pub fn is_full(duration: Duration, period: Duration) -> bool {
    duration.abs_diff(period) <= period.mul_f64(FULL_WITHIN)
}
