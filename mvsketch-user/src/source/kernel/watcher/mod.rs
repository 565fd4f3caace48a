//! Keeps the programs on the chosen interfaces, as interfaces come, go and change.
//!
//! Any netlink event, and also the loss of one, leads to the same step: list the interfaces, and
//! mend what differs. So no order of events can leave it wrong.

mod status;
mod thread;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

pub use thread::WatcherThread;

use self::status::Status;
use super::hook::{Attachment, Hook, Hooks, release};
use super::host::{Events, Interface, Netlink, Queues};
use super::maps::SharedInterfaces;
use super::{Plan, Selection};
use crate::context::{Context, Stop};
use crate::epoch::Direction;

/// A refused interface is tried again when it changes, or after this long.
const RETRY: Duration = Duration::from_secs(10);

pub struct Watcher {
    selection: Selection,
    directions: Vec<Direction>,
    hooks: Hooks,
    table: SharedInterfaces,
    events: Events,
    watched: BTreeMap<(u32, Direction), Side>,
    status: Status,
    netlink: Netlink,
    queues: Queues,
    stop: Stop,
}

/// One side of a chosen interface.
struct Side {
    interface: Interface,
    direction: Direction,
    attachment: Result<Attachment, String>,
    tried: Instant,
}

impl Watcher {
    pub(super) fn new(
        selection: Selection,
        plan: &Plan,
        hooks: Hooks,
        table: SharedInterfaces,
        context: &Context,
    ) -> Result<Self> {
        Ok(Self {
            selection,
            directions: plan.directions.clone(),
            hooks,
            table,
            events: Events::subscribe()?,
            watched: BTreeMap::new(),
            status: Status::new(&plan.views, context)?,
            netlink: Netlink::open()?,
            queues: Queues::default(),
            stop: context.stop.clone(),
        })
    }

    /// At the start, a refusal is fatal for an interface given by name, or when every interface
    /// refuses.
    pub fn attach_first(&mut self) -> Result<()> {
        let interfaces = self.netlink.interfaces()?;
        let refusals = self.mend(&interfaces);
        let all_refused = self.watched.values().all(|one| one.hook().is_none());
        for one in self.watched.values() {
            if let Some(refusal) = one.refusal()
                && (all_refused || self.selection.names(&one.interface))
            {
                bail!("{refusal}");
            }
        }
        for warning in refusals
            .into_iter()
            .chain(self.selection.doubts(&interfaces))
        {
            log::warn!("{warning}");
        }
        self.publish(&interfaces);
        Ok(())
    }

    fn look(&mut self) {
        match self.netlink.interfaces() {
            Ok(interfaces) => {
                for refusal in self.mend(&interfaces) {
                    log::warn!("{refusal}");
                }
                self.publish(&interfaces);
            }
            Err(error) => log::warn!("cannot list the interfaces: {error}"),
        }
    }

    /// Returns the refusals that are new.
    fn mend(&mut self, interfaces: &[Interface]) -> BTreeSet<String> {
        let chosen: BTreeMap<u32, &Interface> = interfaces
            .iter()
            .filter(|interface| self.selection.wants(interface))
            .map(|interface| (interface.index, interface))
            .collect();
        for (_, gone) in self
            .watched
            .extract_if(.., |(index, _), _| !chosen.contains_key(index))
        {
            log::info!("{}: gone, or no longer chosen", gone.label());
        }
        match self.netlink.queues(|index| chosen.contains_key(&index)) {
            Ok(queues) => self.queues = queues,
            Err(error) => log::debug!("cannot list the queues: {error}"),
        }
        self.table.set_detours(self.queues.detours(interfaces));
        // Before attaching, so that an interface's first packet finds its entry.
        self.table.follow(interfaces, |interface| {
            chosen.contains_key(&interface.index)
        });

        let mut refusals = BTreeSet::new();
        for interface in chosen.into_values() {
            // A thousand attachments can take many seconds.
            if self.stop.is_requested() {
                break;
            }
            for direction in self.directions.clone() {
                refusals.extend(self.mend_side(interface, direction));
            }
        }
        refusals
    }

    /// Returns the refusal, if it is a new one.
    fn mend_side(&mut self, interface: &Interface, direction: Direction) -> Option<String> {
        let id = (interface.index, direction);
        if let Some(known) = self.watched.get_mut(&id) {
            let is_settled = known.is_settled(interface);
            known.interface = interface.clone();
            if is_settled {
                return None;
            }
            if known.hook().is_some() {
                log::warn!(
                    "{}: the program was removed; attaching it again",
                    known.label()
                );
            }
        }
        // A lost filter is dropped first, or it would remove its successor.
        let old_refusal = self
            .watched
            .remove(&id)
            .and_then(|old| old.attachment.err());
        let attachment = self.hooks.attach(interface, direction);
        let watched = Side {
            interface: interface.clone(),
            direction,
            attachment: attachment.map_err(|error| format!("{error:#}")),
            tried: Instant::now(),
        };
        let refusal = watched.refusal().map(String::from);
        self.watched.insert(id, watched);
        refusal.filter(|refusal| Some(refusal) != old_refusal.as_ref())
    }

    fn publish(&mut self, interfaces: &[Interface]) {
        let watched = Vec::from_iter(self.watched.values());
        self.status
            .publish(&watched, interfaces, &self.queues, &self.selection);
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let sides = std::mem::take(&mut self.watched).into_values();
        release(sides.filter_map(|side| side.attachment.ok()).collect());
    }
}

impl Side {
    fn hook(&self) -> Option<Hook> {
        Some(self.attachment.as_ref().ok()?.hook)
    }

    fn refusal(&self) -> Option<&str> {
        Some(self.attachment.as_ref().err()?)
    }

    fn label(&self) -> String {
        format!("{} {}", self.interface.name, self.direction.name())
    }

    /// Whether there is nothing to do for the interface as it is now.
    fn is_settled(&self, interface: &Interface) -> bool {
        match &self.attachment {
            Ok(attachment) => attachment.is_in_place(),
            Err(_) => self.interface == *interface && self.tried.elapsed() < RETRY,
        }
    }
}
