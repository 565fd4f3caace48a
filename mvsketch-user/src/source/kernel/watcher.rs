//! Keeps the programs on the chosen links, as links come, go and change.
//!
//! Any netlink event, and also the loss of one, leads to the same step: list the links, and mend
//! what differs. So no order of events can leave it wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, PipeReader, PipeWriter};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use prometheus::{IntGaugeVec, Opts};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::hook::{Attachment, Hooks, cautions};
use super::host::{Events, Link, Netlink};
use super::maps::SharedLinks;
use super::{Plan, Selection};
use crate::daemon::register;
use crate::daemon::{Context, Health};
use crate::epoch::Direction;

/// Events come in bursts, and one listing serves a whole burst.
const SETTLE: Duration = Duration::from_millis(100);
/// Some removals send no event.
const RECHECK: Duration = Duration::from_secs(5);
/// A refused link is tried again when it changes, or after this long.
const RETRY: Duration = Duration::from_secs(10);

pub struct Watcher {
    selection: Selection,
    plan: Plan,
    hooks: Hooks,
    table: SharedLinks,
    netlink: Netlink,
    events: Events,
    watched: BTreeMap<(u32, Direction), Watched>,
    /// The cautions in force, each logged once.
    cautions: BTreeSet<String>,
    gauge: IntGaugeVec,
    series: BTreeSet<[String; 3]>,
    health: Health,
}

struct Watched {
    link: Link,
    attachment: Result<Attachment, String>,
    tried: Instant,
}

/// Dropping it detaches from every link.
pub struct WatcherThread(Option<(PipeWriter, JoinHandle<()>)>);

impl Watcher {
    pub fn new(
        selection: Selection,
        plan: &Plan,
        hooks: Hooks,
        table: SharedLinks,
        context: &Context,
    ) -> Result<Self> {
        let gauge = Opts::new(
            "mvsketch_interface_attached",
            "1 while a chosen link is counted, with the hook in use.",
        );
        Ok(Self {
            selection,
            plan: plan.clone(),
            hooks,
            table,
            netlink: Netlink::open()?,
            events: Events::subscribe()?,
            watched: BTreeMap::new(),
            cautions: BTreeSet::new(),
            gauge: register(
                &context.registry,
                IntGaugeVec::new(gauge, &["interface", "direction", "hook"]),
            )?,
            series: BTreeSet::new(),
            health: context.health.clone(),
        })
    }

    /// At the start, a refusal is fatal for a link given by name, or when every link refuses.
    pub fn attach_first(&mut self) -> Result<()> {
        let links = self.mend(false)?;
        let all_refused = self
            .watched
            .values()
            .all(|watched| watched.attachment.is_err());
        for Watched {
            link, attachment, ..
        } in self.watched.values()
        {
            match attachment {
                Err(refusal) if all_refused || self.selection.names(link) => bail!("{refusal}"),
                Err(refusal) => log::warn!("{refusal}"),
                Ok(_) => {}
            }
        }
        if self.watched.is_empty() {
            log::warn!("no interface matches {} yet", self.selection.0.join(" or "));
        }
        self.publish(&links);
        Ok(())
    }

    pub fn spawn(mut self) -> Result<WatcherThread> {
        let (ended, end) = io::pipe()?;
        let thread = thread::Builder::new().name("links".into()).spawn(move || {
            while self.wait(&ended) {
                match self.mend(true) {
                    Ok(links) => self.publish(&links),
                    Err(error) => log::warn!("cannot follow the links: {error:#}"),
                }
            }
        })?;
        Ok(WatcherThread(Some((end, thread))))
    }

    /// Returns true when it is time to look at the links, and false when it is time to end.
    fn wait(&mut self, ended: &PipeReader) -> bool {
        let mut due = Instant::now() + RECHECK;
        while let Some(left) = due.checked_duration_since(Instant::now()) {
            let mut ready = [
                PollFd::new(ended, PollFlags::IN),
                PollFd::new(&self.events, PollFlags::IN),
            ];
            poll(
                &mut ready,
                Timespec::try_from(left.min(Duration::from_secs(1)))
                    .ok()
                    .as_ref(),
            )
            .ok();
            let ending = !ready[0].revents().is_empty();
            self.hooks.programs.flush_log();
            if ending {
                return false;
            }
            if self.events.drain() {
                due = due.min(Instant::now() + SETTLE);
            }
        }
        true
    }

    fn mend(&mut self, log_refusals: bool) -> Result<Vec<Link>> {
        let links = self.netlink.links()?;
        let chosen: BTreeMap<u32, &Link> = links
            .iter()
            .filter(|link| self.selection.wants(link))
            .map(|link| (link.index, link))
            .collect();
        self.watched.retain(|(index, direction), watched| {
            let stays = chosen.contains_key(index);
            if !stays {
                log::info!(
                    "{} {}: gone, or no longer chosen",
                    watched.link.name,
                    direction.name()
                );
            }
            stays
        });
        // Before attaching, so that a link's first packet finds its entry.
        self.table
            .follow(&links, |link| chosen.contains_key(&link.index))?;

        for (&index, &link) in &chosen {
            for &direction in &self.plan.directions {
                let old = self.watched.remove(&(index, direction));
                let old_refusal = match old {
                    Some(old) if old.is_settled(link) => {
                        self.watched.insert(
                            (index, direction),
                            Watched {
                                link: link.clone(),
                                ..old
                            },
                        );
                        continue;
                    }
                    Some(Watched {
                        attachment: Err(refusal),
                        ..
                    }) => Some(refusal),
                    Some(lost) => {
                        log::warn!(
                            "{} {}: the program was removed; attaching it again",
                            link.name,
                            direction.name()
                        );
                        drop(lost);
                        None
                    }
                    None => None,
                };
                let attachment = self
                    .hooks
                    .attach(link, direction)
                    .map_err(|error| format!("{error:#}"));
                match &attachment {
                    Err(refusal) if log_refusals && old_refusal.as_ref() != Some(refusal) => {
                        log::warn!("{refusal}")
                    }
                    _ => {}
                }
                self.watched.insert(
                    (index, direction),
                    Watched {
                        link: link.clone(),
                        attachment,
                        tried: Instant::now(),
                    },
                );
            }
        }
        Ok(links)
    }

    /// Brings the gauge, the health and the cautions up to date.
    fn publish(&mut self, links: &[Link]) {
        let mut series = BTreeSet::new();
        let mut attached = Vec::new();
        for (
            (_, direction),
            Watched {
                link, attachment, ..
            },
        ) in &self.watched
        {
            let hook = attachment.as_ref().ok().map(|attachment| attachment.hook);
            let labels = [
                link.name.as_str(),
                direction.name(),
                hook.map_or("none", |hook| hook.name()),
            ]
            .map(str::to_owned);
            self.gauge
                .with_label_values(&labels)
                .set(hook.is_some().into());
            series.insert(labels);
            attached.extend(hook.map(|hook| (link, hook)));
        }
        for departed in self.series.difference(&series) {
            self.gauge.remove_label_values(departed).ok();
        }
        self.series = series;

        let cautions = cautions(&attached, links, &self.plan.views);
        cautions
            .difference(&self.cautions)
            .for_each(|caution| log::warn!("{caution}"));
        self.cautions = cautions;

        let refusal = self
            .watched
            .values()
            .find_map(|watched| watched.attachment.as_ref().err().cloned());
        let missing = self
            .selection
            .missing(links)
            .next()
            .map(|name| format!("there is no interface {name}"));
        let nothing = self
            .watched
            .is_empty()
            .then(|| "no interface matches".to_owned());
        self.health.set_fault(refusal.or(missing).or(nothing));
    }
}

impl Watched {
    /// Whether there is nothing to do for the link as it is now.
    fn is_settled(&self, link: &Link) -> bool {
        match &self.attachment {
            Ok(attachment) => attachment.is_in_place(),
            Err(_) => self.link == *link && self.tried.elapsed() < RETRY,
        }
    }
}

impl Drop for WatcherThread {
    fn drop(&mut self) {
        if let Some((end, thread)) = self.0.take() {
            drop(end);
            thread.join().ok();
        }
    }
}
