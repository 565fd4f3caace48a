//! Work that takes a while runs beside the HTTP server's thread, and only so much of it at once.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::task::{JoinError, spawn_blocking};

const MOST_RUNNING: usize = 2;
const MOST_WAITING: usize = 30;

/// Clones share the limits.
#[derive(Clone)]
pub struct Queries {
    admitted: Arc<Semaphore>,
    running: Arc<Semaphore>,
}

impl Default for Queries {
    fn default() -> Self {
        Self {
            admitted: Semaphore::new(MOST_RUNNING + MOST_WAITING).into(),
            running: Semaphore::new(MOST_RUNNING).into(),
        }
    }
}

impl Queries {
    /// `None` when too many are waiting already.
    pub async fn run<T: Send + 'static>(
        &self,
        query: impl FnOnce() -> T + Send + 'static,
    ) -> Option<Result<T, JoinError>> {
        let admitted = self.admitted.clone().try_acquire_owned().ok()?;
        let running = self.running.clone().acquire_owned().await.ok()?;
        // The permits go with the work, which goes on even if its asker has left.
        let work = spawn_blocking(move || {
            let _permits = (admitted, running);
            query()
        });
        Some(work.await)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::RwLock;

    use super::*;

    #[tokio::test]
    async fn a_few_run_more_wait_and_the_rest_are_turned_away() {
        static GATE: RwLock<()> = RwLock::new(());
        let (queries, (open, opened)) = (Queries::default(), std::sync::mpsc::channel::<()>());
        let (shut, is_shut) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || (GATE.write(), shut.send(()), opened.recv()).1);
        is_shut.await.unwrap();

        let asked = Vec::from_iter((0..MOST_RUNNING + MOST_WAITING).map(|_| {
            let queries = queries.clone();
            tokio::spawn(async move { queries.run(|| GATE.read().is_ok()).await })
        }));
        while queries.admitted.available_permits() > 0 {
            tokio::task::yield_now().await;
        }
        assert_eq!(queries.running.available_permits(), 0);
        assert!(queries.run(|| ()).await.is_none());
        drop(open);
        for query in asked {
            assert!(query.await.unwrap().unwrap().unwrap());
        }
        assert!(queries.run(|| ()).await.is_some());
    }
}
