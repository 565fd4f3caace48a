//! The HTTP server's open connections, and which of them gives way to a new one.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tokio::task::AbortHandle;

const MOST: usize = 128;
/// From so many on, none is kept alive, so that busy clients cannot hold every place.
const CROWD: usize = MOST * 3 / 4;
/// For the handshake and the first request.
const FIRST_WAIT: Duration = Duration::from_secs(10);
/// To read an answer and ask again. It outlasts the usual scrape intervals.
const NEXT_WAIT: Duration = Duration::from_secs(120);
/// None gives way sooner, or clients that keep coming back would push out a scrape before it asks.
const GRACE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Connections(Vec<Connection>);

struct Connection {
    peer: IpAddr,
    turn: Turn,
    task: AbortHandle,
}

/// Whose turn it is on a connection. Clones share it.
#[derive(Clone)]
pub struct Turn {
    /// `None` while it is ours.
    clients: Arc<Mutex<Option<Wait>>>,
}

#[derive(Clone, Copy)]
struct Wait {
    since: Instant,
    limit: Duration,
}

impl Connections {
    pub fn serve<F>(&mut self, peer: IpAddr, serve: impl FnOnce(Turn) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let turn = Turn::for_client(FIRST_WAIT);
        let task = tokio::spawn(serve(turn.clone())).abort_handle();
        self.0.push(Connection { peer, turn, task });
    }

    /// Forgets those that have ended, and ends those whose time is up.
    pub fn sweep(&mut self) {
        let is_late = |wait: Wait| wait.since.elapsed() > wait.limit;
        (self.0).retain(|it| !it.task.is_finished() && !it.turn.wait().is_some_and(is_late));
    }

    /// Whether there is a place for one more, if need be because another gave way.
    pub fn make_room(&mut self) -> bool {
        self.sweep();
        self.0.len() < MOST || self.evict()
    }

    /// Of the host that keeps us waiting on the most connections, ends the one that has for longest.
    pub fn evict(&mut self) -> bool {
        let waits = self.0.iter().enumerate();
        let waits =
            waits.filter_map(|(index, it)| Some((index, it.peer, it.turn.wait().as_ref()?.since)));
        let waits = Vec::from_iter(waits);
        let count = |peer| waits.iter().filter(|(_, it, _)| *it == peer).count();
        let worst = (waits.iter()).max_by_key(|&&(_, peer, since)| (count(peer), Reverse(since)));
        let due = worst.filter(|(.., since)| since.elapsed() >= GRACE);
        due.map(|&(index, ..)| self.0.swap_remove(index)).is_some()
    }

    pub fn is_crowded(&self) -> bool {
        self.0.len() >= CROWD
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Turn {
    fn for_client(limit: Duration) -> Self {
        let since = Instant::now();
        Self {
            clients: Arc::new(Mutex::new(Some(Wait { since, limit }))),
        }
    }

    /// The connection is not ended while its answer is being worked out.
    pub async fn take<T>(&self, answer: impl Future<Output = T>) -> T {
        *self.wait() = None;
        let answer = answer.await;
        *self.wait() = Some(Wait {
            since: Instant::now(),
            limit: NEXT_WAIT,
        });
        answer
    }

    fn wait(&self) -> MutexGuard<'_, Option<Wait>> {
        self.clients.lock().expect("no holder panics")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_host_with_the_most_gives_way_but_not_at_once_nor_while_it_is_answered() {
        let mut all = Connections::default();
        let mut open = |host: u8, waited: Option<u64>| {
            all.serve([192, 0, 2, host].into(), |turn| {
                *turn.wait() = waited.map(|seconds| Wait {
                    since: Instant::now() - Duration::from_secs(seconds),
                    limit: NEXT_WAIT,
                });
                std::future::pending()
            })
        };
        for (host, waited) in [(1, Some(9)), (2, None), (2, Some(1)), (2, Some(2))] {
            open(host, waited);
        }
        let hosts = |all: &Connections| {
            let host = |it: &Connection| (it.peer.to_string(), it.turn.wait().is_some());
            Vec::from_iter(all.0.iter().map(host))
        };
        assert!(all.evict());
        assert_eq!(hosts(&all)[0].0, "192.0.2.1");
        assert!(all.evict() && all.evict() && !all.evict());
        assert_eq!(hosts(&all), [("192.0.2.2".into(), false)]);

        all.0[0].turn.wait().replace(Wait {
            since: Instant::now() + NEXT_WAIT,
            limit: NEXT_WAIT,
        });
        assert!(!all.evict());
    }
}
