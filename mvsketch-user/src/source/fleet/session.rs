//! One connection to the stream: its notices in order, and snapshots on demand. Any fault ends it,
//! and the next begins where this one was.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::{
    DirectGetErrorKind, LastRawMessageErrorKind, RawMessageErrorKind,
};
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::roll::{Place, Refusal};
use crate::broker::{Broker, TIMEOUT};
use crate::sketch::Seed;
use crate::snapshot::{Entry, MAX_BYTES, Merge, Snapshot};

const BATCH: usize = 256;
/// How long one request waits for a notice, and so how soon a deadline or a stop is noticed.
const POLL: Duration = Duration::from_millis(200);
/// Snapshots fetched at once, to hide the round trips.
const FETCHES: usize = 4;

pub struct Session {
    broker: Broker,
    consumer: PullConsumer,
    delivered: u64,
    /// Whether the stream held no further notice at the last look.
    pub caught_up: bool,
}

pub struct Received {
    pub sequence: u64,
    pub stored: Timestamp,
    pub payload: Vec<u8>,
}

/// How far a collector has come. It is stored in the stream: fields may only be added.
#[derive(Clone, Serialize, Deserialize)]
pub struct Progress {
    /// The start of the last interval that was reported.
    pub closed: Timestamp,
    /// The first notice that is still needed.
    pub resume: u64,
    /// The first notice that was not yet seen.
    pub unseen: u64,
}

pub async fn load_progress(broker: &Broker, name: &str) -> Result<Option<Progress>> {
    match broker
        .stream
        .get_last_raw_message_by_subject(&broker.subject("progress", name))
        .await
    {
        Ok(message) => Ok(Some(
            serde_json::from_slice(&message.payload).context("the stored progress is damaged")?,
        )),
        Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
        Err(error) => Err(error.into()),
    }
}

impl Session {
    pub async fn open(broker: Broker, first: u64) -> Result<Self> {
        let consumer = broker.stream.create_consumer(pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence {
                start_sequence: first,
            },
            ack_policy: AckPolicy::None,
            filter_subject: broker.subject("notices", "*"),
            inactive_threshold: Duration::from_secs(60),
            ..Default::default()
        });
        Ok(Self {
            consumer: consumer.await?,
            broker,
            delivered: 0,
            caught_up: false,
        })
    }

    pub async fn notices(&mut self) -> Result<Vec<Received>> {
        ensure!(self.broker.is_connected(), "the connection was lost");
        let request = match self.caught_up {
            true => {
                self.consumer
                    .batch()
                    .max_messages(1)
                    .expires(POLL)
                    .messages()
                    .await?
            }
            false => self.consumer.fetch().max_messages(BATCH).messages().await?,
        };
        let mut received = Vec::new();
        for message in tokio::time::timeout(TIMEOUT, request.collect::<Vec<_>>()).await? {
            let message = message.map_err(|error| anyhow!(error))?;
            let info = message.info().map_err(|error| anyhow!(error))?;
            self.delivered += 1;
            ensure!(
                info.consumer_sequence == self.delivered,
                "a notice was lost on the way"
            );
            self.caught_up = info.pending == 0;
            let stored = Timestamp::from_nanosecond(info.published.unix_timestamp_nanos())?;
            received.push(Received {
                sequence: info.stream_sequence,
                stored,
                payload: message.payload.to_vec(),
            });
        }
        if received.is_empty() {
            // Silence means nothing until the server says that there is nothing.
            let info = self.consumer.info().await?;
            ensure!(
                info.delivered.consumer_sequence == self.delivered,
                "a notice was lost on the way"
            );
            self.caught_up = info.num_pending == 0;
        }
        Ok(received)
    }

    pub async fn save(&self, name: &str, progress: &Progress) -> Result<()> {
        self.broker
            .publish(
                self.broker.subject("progress", name),
                serde_json::to_vec(progress)?,
            )
            .await
            .map(drop)
    }

    /// Adds each snapshot to `merge`, and says of each whether it went in.
    pub async fn merge(
        &self,
        entries: &[Entry<Place>],
        seed: &Arc<Seed>,
        merge: &mut Merge,
    ) -> Result<Vec<Result<(), Refusal>>> {
        let mut fetched = stream::iter(entries)
            .map(|entry| self.fetch(&entry.place))
            .buffered(FETCHES);
        let mut results = Vec::new();
        while let Some(bytes) = fetched.next().await {
            let read = |bytes: Vec<u8>| Snapshot::read(&bytes[..])?.context("it is empty");
            let refuse = |reason| move |detail| Refusal { reason, detail };
            let snapshot = bytes?
                .context("the stream no longer holds it")
                .and_then(read)
                .map_err(refuse("damaged"));
            let epoch = snapshot.and_then(|snapshot| {
                match snapshot.summary() == entries[results.len()].summary {
                    true => snapshot.epoch(seed).map_err(refuse("damaged")),
                    false => Err(refuse("damaged")(anyhow!("it differs from its notice"))),
                }
            });
            let reason = |epoch: &_| {
                if merge.repeats(epoch).is_some() {
                    "repeated"
                } else {
                    "incompatible"
                }
            };
            let epoch = epoch.map(|epoch| (reason(&epoch), epoch));
            results
                .push(epoch.and_then(|(reason, epoch)| merge.add(epoch).map_err(refuse(reason))));
        }
        Ok(results)
    }

    /// `None` when a piece is gone. Past the size limit it stops, and the reader refuses the rest.
    async fn fetch(&self, place: &Place) -> Result<Option<Vec<u8>>> {
        let (stream, mut bytes) = (&self.broker.stream, Vec::new());
        for &sequence in &place.pieces {
            let piece = match stream.cached_info().config.allow_direct {
                true => match stream.direct_get(sequence).await {
                    Err(error) if error.kind() == DirectGetErrorKind::NotFound => return Ok(None),
                    piece => piece?,
                },
                false => match stream.get_raw_message(sequence).await {
                    Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => {
                        return Ok(None);
                    }
                    piece => piece?,
                },
            };
            bytes.extend_from_slice(&piece.payload);
            if bytes.len() > MAX_BYTES {
                break;
            }
        }
        Ok(Some(bytes))
    }
}
