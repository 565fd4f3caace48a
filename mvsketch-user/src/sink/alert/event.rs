//! What a receiver is told. The JSON form is stable: fields may only be added.

use std::fmt;

use jiff::Timestamp;
use serde::Serialize;

use crate::epoch::Direction;
use crate::report::{Flow, Kind};
use crate::units::rate;
use crate::view::{FlowKey, View};

#[derive(Clone, Debug, Serialize)]
pub struct Event {
    pub status: Status,
    pub rule: String,
    pub host: String,
    pub kind: Kind,
    #[serde(flatten, with = "crate::view::in_json")]
    pub view: View,
    pub direction: Option<Direction>,
    /// When the alert began to fire.
    pub since: Timestamp,
    pub time: Timestamp,
    /// Seconds after which the receiver may take us for dead, if the rule repeats its events.
    pub expires_in: Option<u64>,
    /// This and what follows are of the last epoch in which the flow reached the threshold.
    pub seconds: f64,
    pub threshold: u64,
    #[serde(flatten)]
    pub flow: Flow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Firing,
    Resolved,
}

/// Which alert an event is about: the rule's name, the direction and the flow.
pub type Subject = (String, Option<Direction>, FlowKey);

impl Event {
    pub fn subject(&self) -> Subject {
        (self.rule.clone(), self.direction, self.flow.key.clone())
    }

    pub fn is_about(&self, other: &Self) -> bool {
        (&self.flow.key, self.direction, &self.rule)
            == (&other.flow.key, other.direction, &other.rule)
    }
}

/// The flow and its rates, for people.
impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Flow {
            key,
            figure,
            labels,
        } = &self.flow;
        let [estimate, lower, upper] = figure
            .values()
            .map(|amount| rate(amount as f64 / self.seconds, self.view.unit));
        let verb = if self.kind.is_change() {
            "changed by"
        } else {
            "at"
        };
        let labels = labels.in_brackets();
        write!(f, "{key} {verb} {estimate} ({lower} to {upper}){labels}")
    }
}
