//! One rule's alerts, from epoch to epoch. It does no I/O.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::event::{Event, Status};
use super::rule::Rule;
use crate::detector::Criteria;
use crate::epoch::Direction;
use crate::report::Report;
use crate::view::FlowKey;

/// The most flows that a rule follows, waiting and firing together.
pub const MAX_FLOWS: usize = 1000;
/// An alert expires at its receiver after this many reminders' time.
const MISSED_REMINDERS: f64 = 4.0;

pub struct Watch {
    pub rule: Rule,
    /// While the epochs are old, flows are followed and alerts resolve, but none fires.
    pub is_catching_up: bool,
    /// When the firing events were last repeated. A new interval is told at once.
    repeated: Option<Instant>,
    flows: BTreeMap<(Option<Direction>, FlowKey), Followed>,
}

struct Followed {
    event: Event,
    is_firing: bool,
    /// Epochs in a row at the threshold, and below it.
    heavy: u32,
    quiet: u32,
}

#[derive(Default)]
pub struct Step {
    pub events: Vec<Event>,
    /// Heavy flows for which there was no room.
    pub ignored: u64,
}

impl Watch {
    pub fn new(rule: Rule) -> Self {
        Self {
            rule,
            is_catching_up: false,
            repeated: Some(Instant::now()),
            flows: BTreeMap::new(),
        }
    }

    /// Takes a rule that continues this one. What it no longer selects resolves at once.
    pub fn continue_as(&mut self, rule: Rule, now: Timestamp) -> Vec<Event> {
        self.repeated
            .take_if(|_| rule.repeat_every != self.rule.repeat_every);
        self.rule = rule;
        self.flows
            .extract_if(.., |(_, key), _| !self.rule.selects(key))
            .filter(|(_, followed)| followed.is_firing)
            .map(|(_, followed)| resolved(&followed.event, now))
            .collect()
    }

    /// Whether it is time to repeat the firing events. It says so once.
    pub fn is_repeat_due(&mut self) -> bool {
        let is_due = self.repeated.is_none_or(|repeated| {
            (self.rule.repeat_every).is_some_and(|every| repeated.elapsed() >= every)
        });
        if is_due {
            self.repeated = Some(Instant::now());
        }
        is_due
    }

    pub fn criteria(&self) -> Criteria {
        Criteria::all_above(self.rule.threshold, self.rule.report)
    }

    /// Takes one epoch's reports of the rule's view, cut by [`Self::criteria`].
    pub fn advance(&mut self, reports: &[Report], host: &str, now: Timestamp) -> Step {
        let (rule, mut step) = (&self.rule, Step::default());
        // Without a predecessor, an epoch says nothing of changers either way.
        if reports
            .iter()
            .any(|report| report.list(rule.kind).threshold.is_none())
        {
            return step;
        }
        for followed in self.flows.values_mut() {
            followed.quiet += 1;
        }
        for report in reports {
            let list = report.list(rule.kind);
            for flow in list.flows.iter().filter(|flow| rule.selects(&flow.key)) {
                let subject = (report.direction, flow.key.clone());
                let known = self.flows.get(&subject);
                if known.is_none() && self.flows.len() >= MAX_FLOWS {
                    step.ignored += 1;
                    continue;
                }
                let firing = known.filter(|known| known.is_firing);
                let event = Event {
                    status: Status::Firing,
                    rule: rule.name.clone(),
                    host: host.to_owned(),
                    kind: rule.kind,
                    view: report.view,
                    direction: report.direction,
                    since: firing.map_or(now, |firing| firing.event.since),
                    time: now,
                    expires_in: expiry(rule.repeat_every, report.seconds),
                    seconds: report.seconds,
                    threshold: list.threshold.unwrap_or(0),
                    flow: flow.clone(),
                };
                let heavy = known.map_or(1, |known| known.heavy.saturating_add(1));
                let is_firing =
                    firing.is_some() || (heavy >= rule.fire_after && !self.is_catching_up);
                if is_firing && firing.is_none() {
                    step.events.push(event.clone());
                }
                self.flows.insert(
                    subject,
                    Followed {
                        event,
                        is_firing,
                        heavy,
                        quiet: 0,
                    },
                );
            }
        }
        self.flows.retain(|_, followed| match followed.is_firing {
            true if followed.quiet >= rule.resolve_after => {
                step.events.push(resolved(&followed.event, now));
                false
            }
            true => true,
            false => followed.quiet == 0,
        });
        step
    }

    pub fn firing(&self) -> impl Iterator<Item = &Event> {
        let firing = self.flows.values().filter(|followed| followed.is_firing);
        firing.map(|followed| &followed.event)
    }

    pub fn reminders(&self, time: Timestamp) -> impl Iterator<Item = Event> {
        self.firing().map(move |event| Event {
            time,
            expires_in: expiry(self.rule.repeat_every, event.seconds),
            ..event.clone()
        })
    }

    /// Resolves all that is firing, so that nothing stays blocked with nobody left to free it.
    pub fn end(&self, now: Timestamp) -> Vec<Event> {
        self.firing().map(|event| resolved(event, now)).collect()
    }
}

/// Reminders go out between epochs, so one can be an epoch late.
fn expiry(repeat_every: Option<Duration>, epoch_seconds: f64) -> Option<u64> {
    let interval = repeat_every?.as_secs_f64().max(epoch_seconds);
    Some((MISSED_REMINDERS * interval).ceil() as u64)
}

fn resolved(event: &Event, time: Timestamp) -> Event {
    Event {
        status: Status::Resolved,
        time,
        ..event.clone()
    }
}

#[cfg(test)]
pub mod tests {
    use clap::Parser;

    use super::*;
    use crate::report::tests::hitters;

    fn watch(keys: &str) -> Watch {
        let words = format!("alert --name=a --view=sport --threshold=1 {keys}");
        Watch::new(Rule::parse_from(words.split_whitespace()))
    }

    /// The firing and the resolved events of the first so many ports.
    pub fn events(ports: u16) -> [Vec<Event>; 2] {
        let (mut watch, time) = (watch(""), Timestamp::UNIX_EPOCH);
        watch.advance(&[hitters((0..ports).map(|port| (port, 100)))], "host", time);
        [watch.reminders(time).collect(), watch.end(time)]
    }

    #[test]
    fn old_epochs_resolve_alerts_and_count_towards_new_ones_but_fire_none() {
        let mut watch = watch("--fire-after=2 --resolve-after=1");
        let mut told = |is_old, port| {
            watch.is_catching_up = is_old;
            let step = watch.advance(&[hitters([(port, 100)])], "host", Timestamp::UNIX_EPOCH);
            Vec::from_iter(step.events.iter().map(|event| event.status))
        };
        assert_eq!([told(false, 1), told(false, 1)].concat(), [Status::Firing]);
        assert_eq!(
            [2, 2, 2, 3].map(|port| told(true, port)).concat(),
            [Status::Resolved]
        );
        assert_eq!(told(false, 3), [Status::Firing]);
    }

    #[test]
    fn it_waits_for_epochs_in_a_row_to_fire_and_to_resolve() {
        let mut watch = watch("--fire-after=2 --resolve-after=3");
        let told = "#.###..#....##".chars().map(|epoch| {
            let report = hitters((epoch == '#').then_some((53, 100)));
            match &watch
                .advance(&[report], "host", Timestamp::UNIX_EPOCH)
                .events[..]
            {
                [] => ' ',
                [event] if event.status == Status::Firing => 'F',
                _ => 'R',
            }
        });
        assert_eq!(told.collect::<String>(), "   F      R  F");
        assert_eq!(watch.end(Timestamp::UNIX_EPOCH)[0].status, Status::Resolved);
    }

    #[test]
    fn a_flood_of_keys_is_counted_and_not_kept() {
        let mut watch = watch("");
        let flood = hitters((0..1500).map(|port| (port, 100)));
        let step = watch.advance(&[flood], "host", Timestamp::UNIX_EPOCH);
        assert_eq!((step.events.len(), step.ignored), (MAX_FLOWS, 500));
        assert_eq!(watch.flows.len(), MAX_FLOWS);
    }
}
