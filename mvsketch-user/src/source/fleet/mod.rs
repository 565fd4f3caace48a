//! Epochs from a fleet: the snapshots in a stream, merged for each interval.

mod roll;
mod session;
mod tally;

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use anyhow::{Context as _, Result};
use async_nats::{ConnectError, ConnectErrorKind};
use tokio::runtime::Runtime;

use self::roll::{Due, Place, Refusal, Roll};
use self::session::{Progress, Received, Session, load_progress};
use self::tally::Tally;
use super::Source;
use crate::broker::{Address, Broker, Notice, RETRY, Security};
use crate::daemon::{Context, Health, Stop};
use crate::epoch::Epoch;
use crate::sketch::Seed;
use crate::snapshot::{Assembler, Entry, Merge, Store};

pub struct Options {
    pub address: Address,
    pub security: Security,
    /// Its progress is stored under this name.
    pub name: String,
    pub seed: Arc<Seed>,
    pub deadline: Duration,
}

pub struct Collector {
    options: Options,
    session: Option<Session>,
    runtime: Runtime,
    roll: Roll,
    assembler: Assembler<Place>,
    tally: Tally,
    health: Health,
    fault: Option<String>,
    /// The next notice to read. Unknown until the stored progress has been.
    next: Option<u64>,
    /// The notices before this one were dealt with by an earlier run.
    replay_until: u64,
    /// Gets a message when an epoch has been reported, and only then is progress saved.
    reported: Receiver<()>,
    unsaved: Option<Progress>,
    is_reported: bool,
}

/// The stream, as the assembler sees it.
struct Fetcher<'a> {
    runtime: &'a Runtime,
    session: &'a Session,
    seed: &'a Arc<Seed>,
    /// What became of each snapshot of the interval itself, which is the first thing merged.
    results: Option<Vec<Result<(), Refusal>>>,
}

impl Collector {
    /// A broker that is not there yet is waited for. One that turns us away is an error.
    pub fn open(options: Options, reported: Receiver<()>, context: &Context) -> Result<Self> {
        let mut collector = Self {
            options,
            session: None,
            runtime: tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()?,
            roll: Roll::default(),
            assembler: Assembler::default(),
            tally: Tally::new(&context.registry)?,
            health: context.health.clone(),
            fault: None,
            next: None,
            replay_until: 0,
            reported,
            unsaved: None,
            is_reported: true,
        };
        let is_absent = |error: &ConnectError| {
            matches!(
                error.kind(),
                ConnectErrorKind::TimedOut | ConnectErrorKind::Dns
            ) || error.to_string().contains("os error")
        };
        match collector.connect() {
            Ok(session) => collector.session = Some(session),
            Err(error) if error.downcast_ref().is_some_and(is_absent) => {}
            Err(error) => {
                return Err(error)
                    .context(format!("cannot collect from {}", collector.options.address));
            }
        }
        Ok(collector)
    }

    fn connect(&mut self) -> Result<Session> {
        let Options {
            address,
            security,
            name,
            ..
        } = &self.options;
        let broker = self.runtime.block_on(Broker::connect(address, security))?;
        if self.next.is_none()
            && let Some(progress) = self.runtime.block_on(load_progress(&broker, name))?
        {
            log::info!("resuming after the epoch of {}", progress.closed);
            (self.roll.closed, self.next, self.replay_until) = (
                Some(progress.closed),
                Some(progress.resume),
                progress.unseen,
            );
        }
        if self
            .next
            .is_some_and(|next| next > broker.stream.cached_info().state.last_sequence + 1)
        {
            log::warn!("the stream was made anew, and what it held is lost");
            (
                self.roll,
                self.assembler,
                self.next,
                self.replay_until,
                self.unsaved,
            ) = (Roll::default(), Assembler::default(), None, 0, None);
        }
        let session = self
            .runtime
            .block_on(Session::open(broker, *self.next.get_or_insert(1)))?;
        log::info!("collecting from {address}");
        self.roll.restart_deadlines();
        Ok(session)
    }

    /// One round with the broker. After an error the session is dropped, and no state is lost.
    fn step(&mut self) -> Result<Option<Epoch>> {
        let mut session = match self.session.take() {
            Some(session) => session,
            None => self.connect()?,
        };
        if let Some(progress) = &self.unsaved {
            self.runtime
                .block_on(session.save(&self.options.name, progress))?;
            self.unsaved = None;
        }
        let is_replaying = self.next < Some(self.replay_until) && !session.caught_up;
        let due = self
            .roll
            .due(session.caught_up.then_some(self.options.deadline))
            .filter(|_| !is_replaying);
        let epoch = match due {
            Some(due) => self.close(due, &session)?,
            None => {
                self.runtime
                    .block_on(session.notices())?
                    .into_iter()
                    .for_each(|received| self.take(received));
                None
            }
        };
        self.session = Some(session);
        Ok(epoch)
    }

    fn take(
        &mut self,
        Received {
            sequence,
            stored,
            payload,
        }: Received,
    ) {
        self.next = Some(sequence + 1);
        let notice: Notice = match serde_json::from_slice(&payload) {
            Ok(notice) => notice,
            Err(error) => {
                return self.tally.count(
                    "(unknown)",
                    Err(Refusal {
                        reason: "damaged",
                        detail: error.into(),
                    }),
                );
            }
        };
        let (node, is_replayed) = (notice.node.clone(), sequence < self.replay_until);
        let of_last_interval = notice
            .snapshot
            .as_ref()
            .filter(|sent| is_replayed && Some(sent.summary.slot()) == self.roll.closed);
        let entry = of_last_interval.map(|sent| Entry {
            summary: sent.summary.clone(),
            place: Place {
                notice: sequence,
                pieces: sent.pieces.clone(),
            },
        });
        match (
            self.roll.take(notice, sequence, stored, &self.options.seed),
            entry,
        ) {
            // The earlier run merged it, and the next interval is compared with it.
            (Err(Refusal { reason: "late", .. }), Some(entry)) => self.assembler.remember(entry),
            (Err(refusal), _) if !is_replayed => self.tally.count(&node, Err(refusal)),
            _ => {}
        }
    }

    fn close(&mut self, due: Due, session: &Session) -> Result<Option<Epoch>> {
        let mut fetcher = Fetcher {
            runtime: &self.runtime,
            session,
            seed: &self.options.seed,
            results: None,
        };
        let mut epoch = self.assembler.assemble(&due.entries, &mut fetcher)?;
        for (entry, result) in due
            .entries
            .iter()
            .zip(fetcher.results.into_iter().flatten())
        {
            self.tally.count(&entry.summary.node, result);
        }
        let merged = if epoch.is_some() {
            self.assembler.previous()
        } else {
            &[]
        };
        let (missing, forgotten) = self.roll.close(due.slot, merged);
        if let Some(Epoch { coverage, .. }) = &mut epoch {
            coverage.missing.extend(missing);
            self.tally
                .close(coverage.nodes().len(), coverage.missing.len(), &forgotten);
        }
        let unseen = self.next.unwrap_or(1);
        let needed = merged
            .iter()
            .map(|entry| entry.place.notice)
            .chain(self.roll.earliest_notice());
        self.unsaved = Some(Progress {
            closed: due.slot,
            resume: needed.fold(unseen, u64::min),
            unseen,
        });
        self.is_reported = epoch.is_none();
        Ok(epoch)
    }
}

impl Source for Collector {
    fn next_epoch(&mut self, stop: &Stop) -> Result<Option<Epoch>> {
        if !std::mem::replace(&mut self.is_reported, true) {
            self.reported.recv().context("the detector has ended")?;
        }
        // Open intervals stay in the stream, for the next run.
        while !stop.is_requested() {
            let stepped = self.step();
            let fault = stepped
                .as_ref()
                .err()
                .map(|error| format!("cannot collect from {}: {error:#}", self.options.address));
            if let Some(new) = fault.as_ref().filter(|_| fault != self.fault) {
                log::warn!("{new}; trying again");
            }
            self.health.set_fault(fault.clone());
            self.fault = fault;
            match stepped {
                Ok(Some(epoch)) => return Ok(Some(epoch)),
                Ok(None) => {}
                Err(_) => _ = stop.wait(RETRY),
            }
        }
        if let (Some(session), Some(progress)) = (&self.session, &self.unsaved) {
            self.runtime
                .block_on(session.save(&self.options.name, progress))
                .context("cannot save the collector's progress")?;
        }
        Ok(None)
    }
}

impl Store<Place> for Fetcher<'_> {
    fn merge(&mut self, entries: &[Entry<Place>], merge: &mut Merge) -> Result<Vec<Entry<Place>>> {
        let results = self
            .runtime
            .block_on(self.session.merge(entries, self.seed, merge))?;
        let merged = entries
            .iter()
            .zip(&results)
            .filter(|(_, result)| result.is_ok())
            .map(|(entry, _)| entry.clone())
            .collect();
        self.results.get_or_insert(results);
        Ok(merged)
    }
}
