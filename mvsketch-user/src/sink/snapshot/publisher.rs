//! Sends snapshots to the broker in order, and tries each until the stream has it.

use anyhow::Result;
use jiff::Timestamp;

use super::outbox::{Inbox, Parcel};
use crate::broker::{Address, Announced, Broker, Notice, RETRY, Security};

const MAX_PIECE_BYTES: usize = 512 << 10;

pub fn run(address: &Address, security: &Security, node: &str, inbox: &Inbox) {
    let runtime = match tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
    {
        Ok(runtime) => runtime,
        Err(error) => return log::error!("cannot publish: {error}"),
    };
    let mut publisher = Publisher {
        address,
        security,
        node,
        broker: None,
        fault: None,
    };
    runtime.block_on(async {
        publisher.deliver(None).await;
        loop {
            // The wait is on another thread, so that the connection still answers the server's pings.
            let waiting = inbox.clone();
            let Ok(Some(parcel)) = tokio::task::spawn_blocking(move || waiting.next()).await else {
                break;
            };
            publisher.deliver(Some(&parcel)).await;
            inbox.delivered.inc();
        }
    });
}

struct Publisher<'a> {
    address: &'a Address,
    security: &'a Security,
    node: &'a str,
    broker: Option<Broker>,
    /// The last fault, which is logged once.
    fault: Option<String>,
}

impl Publisher<'_> {
    async fn deliver(&mut self, parcel: Option<&Parcel>) {
        while let Err(error) = self.try_once(parcel).await {
            let fault = format!("{error:#}");
            if self.fault.as_ref() != Some(&fault) {
                log::warn!(
                    "cannot publish to {}: {fault}; snapshots wait for it",
                    self.address
                );
            }
            self.fault = Some(fault);
            tokio::time::sleep(RETRY).await;
        }
        if self.fault.take().is_some() || parcel.is_none() {
            log::info!("publishing to {} as {:?}", self.address, self.node);
        }
    }

    /// A failure drops the connection, and with it whatever is still queued in it. If the notice
    /// did arrive, the collector sees the repeat and merges it once.
    async fn try_once(&mut self, parcel: Option<&Parcel>) -> Result<()> {
        let broker = match self.broker.take() {
            Some(broker) if broker.is_connected() => broker,
            _ => Broker::connect(self.address, self.security).await?,
        };
        let mut snapshot = None;
        if let Some(Parcel {
            snapshot: whole,
            sealed,
        }) = parcel
        {
            // Half, since a piece may be fetched again in base64.
            let size =
                (broker.context.client().server_info().max_payload / 2).clamp(1, MAX_PIECE_BYTES);
            let mut pieces = Vec::new();
            for piece in whole.bytes().chunks(size) {
                pieces.push(
                    broker
                        .publish(broker.subject("pieces", self.node), piece.to_vec())
                        .await?,
                );
            }
            let summary = whole.summary();
            snapshot = Some(Announced {
                ends_interval: *sealed >= summary.slot() + summary.period(),
                summary,
                pieces,
            });
        }
        let notice = Notice {
            node: self.node.into(),
            sent: Timestamp::now(),
            snapshot,
        };
        broker
            .publish(
                broker.subject("notices", self.node),
                serde_json::to_vec(&notice)?,
            )
            .await?;
        self.broker = Some(broker);
        Ok(())
    }
}
