//! Snapshots that wait for a slow disk or an absent broker, up to a limit.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use prometheus::{IntCounter, IntCounterVec};

use crate::snapshot::Snapshot;

/// Past this the oldest are dropped. One snapshot always fits.
const MAX_BYTES: usize = 64 << 20;
const LAST_WAIT: Duration = Duration::from_secs(5);

pub struct Parcel {
    pub snapshot: Snapshot,
    pub sealed: Timestamp,
}

pub struct Outbox {
    inbox: Inbox,
    /// Disconnects when the worker ends.
    working: Receiver<()>,
}

/// The worker's end.
#[derive(Clone)]
pub struct Inbox {
    queue: Arc<(Mutex<Queue>, Condvar)>,
    pub delivered: IntCounter,
    pub lost: IntCounter,
}

#[derive(Default)]
struct Queue {
    parcels: VecDeque<Arc<Parcel>>,
    bytes: usize,
    closed: bool,
}

impl Outbox {
    pub fn start(
        destination: &'static str,
        results: &IntCounterVec,
        work: impl FnOnce(Inbox) + Send + 'static,
    ) -> Result<Self> {
        let [delivered, lost] =
            ["delivered", "lost"].map(|result| results.with_label_values(&[destination, result]));
        let inbox = Inbox {
            queue: Arc::default(),
            delivered,
            lost,
        };
        let ((alive, working), theirs) = (mpsc::channel::<()>(), inbox.clone());
        thread::Builder::new()
            .name(destination.into())
            .spawn(move || {
                let _alive = alive;
                work(theirs);
            })?;
        Ok(Self { inbox, working })
    }

    /// `None` is a snapshot that could not be made.
    pub fn send(&self, parcel: Option<Arc<Parcel>>) {
        let Some(parcel) = parcel else {
            return self.inbox.lost.inc();
        };
        let mut queue = self.inbox.queue.0.lock().expect("no holder panics");
        queue.bytes += parcel.snapshot.bytes().len();
        queue.parcels.push_back(parcel);
        while queue.bytes > MAX_BYTES && queue.parcels.len() > 1 {
            queue.pop();
            self.inbox.lost.inc();
        }
        self.inbox.queue.1.notify_one();
    }

    pub fn finish(self) {
        self.inbox.queue.0.lock().expect("no holder panics").closed = true;
        self.inbox.queue.1.notify_one();
        if self.working.recv_timeout(LAST_WAIT) == Err(mpsc::RecvTimeoutError::Timeout) {
            let waiting = self
                .inbox
                .queue
                .0
                .lock()
                .expect("no holder panics")
                .parcels
                .len();
            log::warn!("ending with {} snapshots not delivered", waiting + 1);
        }
    }
}

impl Inbox {
    /// Waits for the next one. There is none when the daemon has ended and the queue is empty.
    pub fn next(&self) -> Option<Arc<Parcel>> {
        let queue = self.queue.0.lock().expect("no holder panics");
        self.queue
            .1
            .wait_while(queue, |queue| queue.parcels.is_empty() && !queue.closed)
            .expect("no holder panics")
            .pop()
    }
}

impl Queue {
    fn pop(&mut self) -> Option<Arc<Parcel>> {
        self.parcels
            .pop_front()
            .inspect(|parcel| self.bytes -= parcel.snapshot.bytes().len())
    }
}
